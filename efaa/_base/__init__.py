"""What every part needs: argument checks, compilation, threads and the form of a result."""
