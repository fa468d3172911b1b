"""The models, example cases and solver profiles that ship with parkopt."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# The wheel carries the three folders inside the package; a checkout has them beside it.
ROOT = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parent
MODELS = ROOT / "models"


def models() -> dict[str, Path]:
    """Return the path of each bundled model file, by the model's name."""
    return {path.stem: path for path in sorted(MODELS.glob("*.py"))}


def model_files() -> list[Path]:
    """Return the paths of the models, and of the equations that they share."""
    return sorted(MODELS.rglob("*.py"))


def examples() -> dict[str, Path]:
    """Return the folder of each example case, by name."""
    return {path.parent.name: path.parent for path in sorted(ROOT.glob("data/*/case.toml"))}


def solver_profiles() -> dict[str, Path]:
    """Return the path of each bundled solver profile, by name."""
    return {path.stem: path for path in sorted(ROOT.glob("solvers/*.toml"), key=lambda path: path.stem)}
