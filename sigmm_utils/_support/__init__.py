"""What every part uses: argument checks, compiling, vector lanes and atomic files."""
