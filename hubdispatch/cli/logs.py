"""The log of the commands that run until they are stopped, on standard error."""

import argparse
import json
import logging
import time

_USUAL = {*logging.makeLogRecord({}).__dict__, "message", "asctime"}


def add_log_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--log-format", choices=("text", "json"), default="text", help="json: one object a line"
    )


class _JsonFormatter(logging.Formatter):
    """One JSON object a record. Whatever a log call passes as `extra` becomes a field."""

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": f"{self.formatTime(record, '%Y-%m-%dT%H:%M:%S')}.{int(record.msecs):03}Z",
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            **{key: value for key, value in record.__dict__.items() if key not in _USUAL},
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry, default=str)


def log_to_stderr(level: int = logging.INFO, style: str = "text") -> None:
    text = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter = _JsonFormatter() if style == "json" else text
    formatter.converter = time.gmtime
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    logging.raiseExceptions = False  # a log on a full disk must stay quiet
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.getLogger("hubdispatch").setLevel(level)
