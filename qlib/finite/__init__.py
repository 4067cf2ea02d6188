"""One server and a finite buffer: its loss by exact solution, by simulation and by replay."""
