"""The `dyninc` command."""

from dyninc.packages import claim


def main() -> None:
    claim()
    from pipeline import cli
    from tasks.caches import settle_matplotlib

    settle_matplotlib()
    cli.main()


if __name__ == "__main__":
    main()
