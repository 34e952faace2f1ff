"""What every part uses: argument checks, compiling, vector lanes, atomic files and moved paths."""
