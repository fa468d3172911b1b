"""Solver profiles: how to find a solver, what it solves, and its options."""

import os
import shutil
import sysconfig
import tomllib
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from parkopt.engine import bundled
from parkopt.errors import InputError, explain, nearest

Kind = Literal["mcp", "nlp", "lp", "milp", "minlp"]
KIND_NAMES = {
    "mcp": "an equilibrium",
    "nlp": "a nonlinear program",
    "lp": "a linear program",
    "milp": "a mixed-integer linear program",
    "minlp": "a mixed-integer nonlinear program",
}


class Profile(BaseModel):
    """The settings of one solver, as a profile file gives them."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    name: str
    description: str = ""
    adapter: Literal["path_following", "ipopt", "bonmin", "highs", "ampl"] = "ampl"
    solves: list[Kind] = ["mcp", "nlp", "lp", "milp", "minlp"]
    default_for: list[Kind] = []
    executable: str | None = None
    how_to_get: str = ""
    reads_complementarity: bool = False  # otherwise an equilibrium goes by homotopy
    fallback: "str | Profile | None" = None  # the profile that takes over where this one stalls
    options: dict[str, Any] = {}
    warm_options: dict[str, Any] = {}  # added when the start is the solution of a problem nearby
    control_options: dict[str, Any] = {}  # added for optimal control
    homotopy_options: dict[str, Any] = {}

    def find_executable(self) -> Path:
        """Return the path of the solver's executable. Raise `InputError` if it is not found."""
        # Ours too: `.venv/bin/parkopt` runs without its folder on PATH.
        folders = [os.environ.get("PATH", ""), sysconfig.get_path("scripts"), str(_idaes_folder() / "bin")]
        if self.executable and (found := shutil.which(self.executable, path=os.pathsep.join(folders))):
            return Path(found).absolute()
        raise InputError(f'solver {self.name}: no executable "{self.executable}" found. {self.how_to_get}'.strip())


def _idaes_folder() -> Path:
    if "IDAES_DATA" in os.environ:
        return Path(os.environ["IDAES_DATA"])
    if os.name == "nt":
        return Path(os.environ.get("LOCALAPPDATA", ""), "idaes")
    return Path(os.path.expanduser("~"), ".idaes")  # noqa: PTH111 - Path.home() raises where there is none


def read_profile(path: Path) -> Profile:
    """Return the profile in a TOML file, with what it inherits through `based_on`."""
    try:
        given = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        return Profile.model_validate(_inherited(path, given.pop("based_on", None)) | {"name": path.stem} | given)
    except ValidationError as error:
        raise InputError(*(f"{path}, {key}: {cause}" for key, cause in explain(error, Profile, "setting"))) from None
    except (OSError, ValueError) as error:
        raise InputError(f"solver profile {path}: {error}") from None


def _inherited(path: Path, base: object) -> dict[str, Any]:
    if base is None:
        return {}
    bases = bundled.solver_profiles()
    if str(base) not in bases:
        raise InputError(f'{path}, based_on: no bundled profile "{base}"{nearest(str(base), bases)}')
    return read_profile(bases[str(base)]).model_dump(exclude={"default_for"})


def bundled_profiles() -> dict[str, Profile]:
    """Return the profiles that ship with parkopt, by name."""
    return {name: read_profile(path) for name, path in bundled.solver_profiles().items()}


def default_profile(kind: str) -> Profile:
    """Return the bundled profile that solves this kind of problem by default."""
    for profile in bundled_profiles().values():
        if kind in profile.default_for:
            return profile
    raise InputError(f"no built-in solver takes {KIND_NAMES[kind]}; name an executable with --solver")


def find_profile(solver: str | os.PathLike[str] | Profile) -> Profile:
    """Return the profile for a bundled profile's name, a profile file, or an executable that speaks AMPL's protocol."""
    profile = _named_profile(solver)
    if profile.adapter == "ampl":
        profile.find_executable()
    return profile


def portable_profile(solver: str | os.PathLike[str] | Profile) -> Profile:
    """Return the profile with its fallback's file read too, and without looking for an executable.

    It is for a machine that has none of this one's files, and its own executables.
    """
    profile = _named_profile(solver)
    if isinstance(profile.fallback, str) and profile.fallback.endswith(".toml"):
        return profile.model_copy(update={"fallback": _named_profile(profile.fallback)})
    return profile


def _named_profile(solver: str | os.PathLike[str] | Profile) -> Profile:
    if isinstance(solver, Profile):
        return solver
    name = str(solver)
    profiles = bundled_profiles()
    if name in profiles:
        return profiles[name]
    if name.endswith(".toml"):
        return read_profile(Path(name))
    advice = f"Name one of {', '.join(profiles)}{nearest(name, profiles)}, or the path of a solver."
    known = {profile.executable: profile for profile in profiles.values()}
    template = known.get(Path(name).stem, Profile(name=name, how_to_get=advice))
    return template.model_copy(update={"name": Path(name).name, "executable": name})
