"""Variables and constraints added to the linopy model that PyPSA builds."""
