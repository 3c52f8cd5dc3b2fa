"""The vedette-edge command."""

import argparse
import logging
import signal
import sqlite3
import sys
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from vedette_edge.agent import Agent
from vedette_edge.config import HubConfig, load_config
from vedette_edge.reader import Reader
from vedette_edge.spool import Spool, SpoolError
from vedette_edge.table import ConfigError

log = logging.getLogger(__name__)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    try:
        config = load_config(arguments.config)
        level = logging.WARNING if "quiet" in arguments else logging.INFO
        logging.basicConfig(level=level, format=f"%(asctime)s {config.name}: %(message)s")
        return _run(config) if arguments.command == "run" else _check(config)
    except ConfigError as error:
        print(error, file=sys.stderr)
        return 2
    except SpoolError as error:
        print(f"{arguments.config}: spool {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 0 if arguments.command == "run" else 1


def _parser() -> argparse.ArgumentParser:
    # With no default, --quiet works before or after the command.
    common = argparse.ArgumentParser(add_help=False, argument_default=argparse.SUPPRESS)
    common.add_argument("--quiet", action="store_true", help="log only warnings")
    parser = argparse.ArgumentParser(
        prog="vedette-edge", description="Vedette's hub agent.", parents=[common]
    )
    commands = parser.add_subparsers(dest="command", required=True)
    for name, job in (("run", "run the hub"), ("check", "read each sensor once and print it")):
        command = commands.add_parser(name, help=job, description=job, parents=[common])
        command.add_argument("config", type=Path, metavar="hub.toml")
    return parser


def _run(config: HubConfig) -> int:
    with closing(Spool(config.spool)) as spool:
        try:
            agent = Agent(config, spool)
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, lambda *_: agent.stop())
            agent.run()
        except sqlite3.Error as error:
            print(f"{config.spool}: {error}; check the disk and start again", file=sys.stderr)
            return 1
        log.info("stopped with %d messages in the spool", len(spool))
    return 0


def _check(config: HubConfig) -> int:
    reader = Reader(config.sources)
    width = max(map(len, reader.sensors))
    failed = False
    for source in config.sources:
        values, errors = reader.read(source.sensors, tick=0)
        failed |= bool(errors)
        for sensor in source.sensors:
            result = f"error: {errors[sensor]}" if sensor in errors else values[sensor]
            print(f"{sensor:{width}}  {result}", flush=True)
    return int(failed)
