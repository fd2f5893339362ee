"""Suggest, simulate and refit until the budget is spent, with a journal to resume from."""

from mfzoo.campaigns.campaign import Campaign
from mfzoo.campaigns.loop import run_campaign
from mfzoo.campaigns.result import Result
from mfzoo.campaigns.simulator import Simulator
from mfzoo.campaigns.tables import read_journal
from mfzoo.campaigns.trials import DryRun, dry_run

__all__ = ["Campaign", "DryRun", "Result", "Simulator", "dry_run", "read_journal", "run_campaign"]
