"""The plugins for Pyomo's two solver interfaces."""
