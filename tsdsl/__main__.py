"""The `tsdsl` command, and `python -m tsdsl`."""

import gc


def run() -> None:
    gc.set_threshold(50_000)  # imports make many objects and little garbage
    from tsdsl.cli import main

    main()


if __name__ == "__main__":
    run()
