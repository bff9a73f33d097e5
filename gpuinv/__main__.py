"""Entry point of ``python -m gpuinv``."""

from gpuinv.cli import main

if __name__ == "__main__":
    main()
