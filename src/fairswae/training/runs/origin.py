"""What a command starts from: nothing, a checkpoint, another run's weights, or an earlier start of its job."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import yaml
from lightning.pytorch.utilities import rank_zero_warn

from fairswae._support.errors import require
from fairswae.config.class_names import LISTS
from fairswae.config.given import Given
from fairswae.config.packaged import read_config
from fairswae.training.checkpoints import stored_settings
from fairswae.training.checkpoints.files import HEADER, final_step, find_checkpoint, reached_limit, read_unvetted
from fairswae.training.cluster.jobs import Job
from fairswae.training.cluster.launchers import find_attempt

#: Configs and flags → every setting, as plain data.
Parse = Callable[[Given], dict[str, Any]]


class Start:
    """Decides which settings, weights and folder a command gets. It writes nothing."""

    def __init__(
        self,
        command: str,
        configs: list[str],
        flags: list[str],
        ckpt_path: str | Path | None,
        split: str,
        allow: Sequence[str],
    ) -> None:
        self.command, self.allow = command, allow
        self.config_names = configs
        self.given = Given([read_config(name) for name in configs], flags)
        self.path = find_checkpoint(ckpt_path) if ckpt_path else None
        self.checkpoint = stored_settings.open_checkpoint(self.path, allow, self.given) if self.path else None
        attempt = find_attempt() if command == "fit" else None
        self.job = Job(attempt, [*configs, *flags, str(ckpt_path), split]) if attempt else None
        #: The existing folder that the run goes on in, and whether an earlier start of this job left it.
        self.folder: Path | None = None
        self.restarted = False
        #: The checkpoint that `init_from` names.
        self.source: dict[str, Any] | None = None
        #: The settings that differ from the checkpoint's.
        self.changed: list[str] = []

    def settle(self, parse: Parse) -> Given:
        """Choose the configs and flags that count. They are the ones that `parse` was last given."""
        inherited = self._inherited()
        stored = parse(Given(inherited, [])) if self.checkpoint else None
        for name in LISTS:
            if stored and f"model.{name}" in self.given.flag_values():  # the same command again must not add twice
                inherited.append({"model": {"init_args": {name: None}}})
        chosen = Given([*inherited, *self.given.configs], self.given.flags).with_one_length().with_room_for_classes()
        if dropped := chosen.dropped_callbacks():
            rank_zero_warn(
                f"a later list of trainer.callbacks replaces an earlier one, so {', '.join(dropped)} is dropped. "
                "To add to the list, write `callbacks+:` in a config, or --trainer.callbacks+=NAME"
            )
        now = parse(chosen)
        root, name = Path(now["trainer"]["default_root_dir"] or "."), now["name"]
        self.folder = stored_settings.own_folder(self.path, root, name, self.given)
        places = [*(root / name).glob("version_*"), *([self.folder] if self.folder else [])] if self.job else []
        if self.job and (earlier := self.job.earlier_folder(places)):
            return self._restart(self.job, earlier, parse)
        if stored:
            self.changed = stored_settings.check_overrides(stored, now, self.command)
        return chosen

    def has_steps_left(self, limits: dict[str, Any]) -> bool:
        """Whether `fit` has any training to do under these Trainer arguments."""
        if self.checkpoint is None or not self.checkpoint.get("global_step"):
            return True
        ended = final_step(self.checkpoint) == self.checkpoint["global_step"]
        other_length = any(key.startswith(("trainer.max_", "trainer.callbacks")) for key in self.changed)
        return not reached_limit(self.checkpoint, limits) and (other_length or not ended)

    def meet_data(self, data: Any, limits: dict[str, Any]) -> bool:
        """Keep training on other data out of the checkpoint's own folder. Returns whether the data is other."""
        if self.command != "fit" or self.checkpoint is None:
            return False
        touched = data is not None and any(key.partition(".")[0] == "data" for key in self.changed)
        watched = touched or (hasattr(data, "splits") and self.has_steps_left(limits))
        other = watched and stored_settings.is_other_data(data, self.checkpoint, self.folder)
        idle = ["the data"] * other + [key for key in self.changed if key.startswith(("model.", "trainer.max_"))]
        require(
            not idle or self.has_steps_left(limits),
            f"{self.path} has no step left to train at step {self.checkpoint.get('global_step')}, so changing "
            f"{', '.join(idle[:3])} would do nothing. To fine-tune, use --init_from in place of --ckpt_path. To "
            "train longer, raise --trainer.max_steps. To score it, use `test`",
        )
        if other and not self.restarted:
            self.folder = None
        return other

    def _inherited(self) -> list[dict[str, Any]]:
        """The config that lies under the user's own, if there is one."""
        if self.checkpoint is not None:
            return [stored_settings.stored_config(self.checkpoint, self.command, self.given)]
        source = (self.given.find("init_from") or [None])[-1]
        if source is None:
            return []
        path = find_checkpoint(str(source))
        if self.given.find("model"):  # the user describes a model, so only weights are taken
            self.source = read_unvetted(path)
            return []
        self.source = stored_settings.open_checkpoint(path, self.allow, self.given)
        return [stored_settings.inherited_config(self.source, self.given)]

    def _restart(self, job: Job, folder: Path, parse: Parse) -> Given:
        """Take the job's own record of its settings: the files that it was started with may have been edited since."""
        self.folder, self.restarted = folder, True
        config = yaml.safe_load((folder / "config.yaml").read_bytes()) | {"bf16_if_fast": False}
        if path := job.own_checkpoint(folder):
            self.path, self.checkpoint, self.source = path, read_unvetted(path), None
            config["seed_everything"] = self.checkpoint[HEADER]["seed"]
        parse(chosen := Given([config], []))
        return chosen
