"""The parking-state dynamic of Cao and Menendez (2015), on which two models stand."""
