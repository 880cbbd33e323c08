"""How a flow tells its caller what is going on."""

from cellwright.flows.execute import StageRun


class Progress:
    """Says nothing. The command line overrides it."""

    verbose = False

    def say(self, message: str) -> None:
        """One line of news."""

    def stage_started(self, stage: str, round: int) -> None:
        """A stage is about to be computed or reused."""

    def stage_finished(self, run: StageRun) -> None:
        """Its result is stored."""
