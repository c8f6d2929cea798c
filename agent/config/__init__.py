"""The one `trueway.toml`."""

from .load import load_config, parse_config
from .root import Config

__all__ = ["Config", "load_config", "parse_config"]
