"""Collect statistics as sinter collect does, on a Dask cluster."""

from argparse import ArgumentParser, Namespace

from sinter_pcwd.cli.task_options import (
    add_task_arguments,
    chosen_tasks,
    custom_decoders,
    users_code,
)


def add_arguments(parser: ArgumentParser) -> None:
    add_task_arguments(parser)
    parser.add_argument("--max_shots", type=int)
    parser.add_argument("--max_errors", type=int)
    parser.add_argument("--save_resume_filepath", help="default: totals go to standard output")
    where = parser.add_mutually_exclusive_group(required=True)
    where.add_argument("--scheduler", metavar="ADDRESS", help="of a running Dask scheduler")
    where.add_argument("--local_workers", type=int, metavar="N", help="start them on this machine")


def run(arguments: Namespace) -> None:
    import sinter

    from sinter_pcwd.cluster.client import open_client
    from sinter_pcwd.cluster.collect import collect_on_cluster
    from sinter_pcwd.files.output import require_distinct

    require_distinct(
        {"--circuits": arguments.circuits},
        {"--save_resume_filepath": arguments.save_resume_filepath},
    )
    with users_code():
        tasks, custom = chosen_tasks(arguments), custom_decoders(arguments)
        with open_client(
            scheduler=arguments.scheduler, local_workers=arguments.local_workers
        ) as client:
            totals = collect_on_cluster(
                tasks.values(),
                client,
                decoders=arguments.decoders,
                max_shots=arguments.max_shots,
                max_errors=arguments.max_errors,
                custom_decoders=custom,
                save_resume_filepath=arguments.save_resume_filepath,
                print_progress=not arguments.quiet,
            )
    if arguments.save_resume_filepath is None:
        print(sinter.CSV_HEADER, *(total.to_csv_line() for total in totals), sep="\n")
