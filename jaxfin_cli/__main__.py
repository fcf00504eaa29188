"""Start the command."""

import gc
import io
import sys


def main() -> None:
    # Importing and tracing make millions of objects, and scanning them for cycles takes a tenth
    # of a run. So this comes before the imports, and nothing is scanned on the way out.
    gc.set_threshold(1_000_000, 20, 20)
    from jaxfin_cli.app import app
    from jaxfin_cli.cache import compile_sooner, use_compilation_cache

    if isinstance(sys.stdout, io.TextIOWrapper):  # A terminal may lack some letters of a name.
        sys.stdout.reconfigure(errors="backslashreplace")
    compile_sooner()
    use_compilation_cache()
    try:
        app(prog_name="jaxfin")
    finally:
        gc.freeze()


if __name__ == "__main__":
    main()
