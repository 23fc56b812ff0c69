"""A log that suffers random events while a follower crashes, and an account of every row.

Each row's value is its serial number, so the account is exact. A checkpoint keeps the position with
the rows used so far, and a crash goes back to it, as in a live run.
"""

import gzip
import json
import random
import shutil

from streamldp import StreamLDPError
from tests.command import START
from tests.sources.following import HEADER, TIMED, UNTIMED, Follower, append, tick

ROTATIONS = ["rename", "rename_and_compress", "copy_and_truncate", "compress_old", "write_late"]
COPIES = ["copy_and_rename", "copy_in_place", "restore"]
# These destroy rows, or mix read ones with others.
ACCIDENTS = ["truncate", "delete", "trim", "edit", "roll_back"]


class Model:
    def __init__(self, seed, folder, clock, accidents):
        self._random, self._clock = random.Random(seed), clock
        self._folder, self._log = folder / "logs", folder / "logs" / "events.log"
        self._schema = self._random.choice([TIMED, TIMED, UNTIMED])
        self._header = self._random.choice([HEADER, ""])
        self._digits = self._random.choice([0, 6])
        self._rows_per_second = self._random.choice([1, 1, 20])
        self._events = ROTATIONS + COPIES + (ACCIDENTS if accidents else [])
        self.written, self.used, self.destroyed = set(), [], set()
        # Rows that come and go between two looks leave no trace, unless read ones go with them.
        self._is_noticeable = False
        self.notices, self.stops, self.rejected, self.history = [], [], 0, []
        self._torn, self._follower, self._checkpoint = "", None, (None, [], 0)
        self._folder.mkdir(parents=True)
        self._log.write_text(self._header + self._row() + self._row())

    def run(self, steps):
        self.poll(1)
        self.checkpoint()
        routine = ["write"] * 4 + ["poll"] * 4 + ["tear", "wait", "checkpoint", "crash"]
        for _ in range(steps):
            step = self._random.choice(self._events if self._random.random() < 0.3 else routine)
            self.history.append(step)
            if step in self._events:
                tick(self._folder)
            getattr(self, step)()
            if step in self._events:
                tick(self._folder)
        self.write()
        for _ in range(30):
            self.poll(1)
            self._clock.sleep(2)
        self._follower.close()

    def check(self):
        used, said = set(self.used), " ".join(self.notices)
        assert len(used) == len(self.used), "a row was randomised twice"
        assert used <= self.written, "a torn row was used"
        # Without times, a restart cannot see that rows were exchanged, and says so.
        if not (self.destroyed and "would be missed" in said):
            assert self.written - used <= self.destroyed, "a row that is on disk was not used"
            assert self.stops or "are lost" in said or not self._is_noticeable
        if not self.destroyed:
            assert not self.rejected

    @property
    def has_telling_times(self):
        return self._schema is TIMED and self._rows_per_second == 1

    @property
    def first_line(self):
        return 2 if self._header else 1

    # The run.

    def poll(self, times=None):
        for _ in range(times or self._random.choice([1, 3, 8])):
            try:
                self._start()
                self.used += self._follower.poll()
            except StreamLDPError as error:
                self._remedy(str(error))
            self.notices += self._follower.notices
            self.rejected += sum(self._follower.rejected.values())
            self._follower.notices.clear()
            self._follower.rejected.clear()
            self._clock.sleep(0.5)

    def wait(self):
        self._clock.sleep(10)

    def checkpoint(self):
        if self._follower:
            self._checkpoint = (self._follower.position, list(self.used), self.rejected)

    def crash(self):
        if self._follower:
            self._follower.close()
        self._follower = None
        self.used, self.rejected = list(self._checkpoint[1]), self._checkpoint[2]

    def _start(self):
        if not self._follower:
            self._follower = Follower(self._clock, self._log, self._checkpoint[0], self._schema)

    def _remedy(self, message):
        """Do as the error says."""
        self.stops.append(message)
        self.history.append("STOP")
        assert "must not be randomised twice" in message
        self.checkpoint()
        self.crash()
        self._mend()
        for path in self._folder.iterdir():
            path.unlink()
        self._log.touch()
        self._start()
        self._follower.poll()
        self.checkpoint()
        # The operator gives up on what was unread, and the run has said so.
        self.destroyed |= self.written - set(self.used)
        self._log.write_text(self._header)

    # The writer.

    def _row(self):
        number = len(self.written) + 1
        self.written.add(number)
        time, value = START + number // self._rows_per_second, f"{number}.{'0' * (number % 3 + 1)}"
        if self._digits:
            value = f"{number}.".ljust(self._digits, "0")
        return f"{time},{value}\n" if self._header else f'{{"time":{time},"value":{value}}}\n'

    def write(self):
        count = self._random.choice([1, 2, 5, 40])
        append(self._log, self._torn + "".join(self._row() for _ in range(count)))
        self._torn = ""

    def tear(self):
        self._mend()
        row = self._row()
        place = self._random.randrange(1, len(row) - 1)
        append(self._log, row[:place])
        self._torn = row[place:]

    def _mend(self):
        if self._torn:
            append(self._log, self._torn)
        self._torn = ""

    # Rotation, with logrotate's names.

    def _old(self, count, suffix=""):
        return self._folder / f"{self._log.name}.{count}{suffix}"

    def _shift(self):
        self._mend()
        for count in range(len(self.history), 0, -1):
            for suffix in ("", ".gz"):
                if self._old(count, suffix).exists():
                    self._old(count, suffix).rename(self._old(count + 1, suffix))

    def rename(self):
        self._shift()
        self._log.rename(self._old(1))
        self._log.write_text(self._header)

    def write_late(self):
        if self.history[-2:-1] == ["rename"] or self.history[-3:-1] == ["rename", "poll"]:
            append(self._old(1), self._row())

    def compress_old(self):
        for path in self._folder.glob("*.[0-9]"):
            packed = path.with_name(path.name + ".gz")
            packed.write_bytes(gzip.compress(path.read_bytes()))
            shutil.copystat(path, packed)
            path.unlink()

    def rename_and_compress(self):
        self.rename()
        self.compress_old()

    def copy_and_truncate(self):
        self._shift()
        shutil.copyfile(self._log, self._old(1))
        tick(self._folder)
        self._log.write_text(self._header)

    # Copies.

    def _replace(self, text):
        (temporary := self._folder / ".incoming").write_text(text)
        temporary.replace(self._log)

    def copy_and_rename(self):
        self._replace(self._log.read_text())
        self.write()

    def copy_in_place(self):
        text, stops = self._log.read_text(), len(self.stops)
        for length in (0, self._random.randrange(len(text) + 1)):
            self._log.write_text(text[:length])
            if self._follower:
                self.poll(1)
            if len(self.stops) > stops:
                return
        self._log.write_text(text)

    def restore(self):
        self.crash()
        backup = shutil.copytree(self._folder, self._folder.with_name("backup"))
        shutil.rmtree(self._folder)
        backup.rename(self._folder)

    # Accidents.

    def _keep(self, choose, write):
        self._mend()
        lines = self._log.read_text().removeprefix(self._header).splitlines(keepends=True)
        kept = choose(lines)
        self.destroyed |= {self._number(line) for line in set(lines) - set(kept)}
        write(self._header + "".join(kept))

    def _number(self, line):
        return float(line.split(",")[1]) if self._header else json.loads(line)["value"]

    def truncate(self):
        positions = [self._checkpoint[0], self._follower and self._follower.position]
        self._is_noticeable |= all(self._is_being_read(position) for position in positions)
        self._keep(lambda lines: [], self._log.write_text)

    def _is_being_read(self, position):
        files = position["names"][str(self._log)]["files"] if position else []
        return any(file["modified"] == self._log.stat().st_mtime_ns for file in files[-1:])

    def delete(self):
        self._keep(lambda lines: [], self._replace)

    def trim(self):
        write = self._random.choice([self._replace, self._log.write_text])
        self._keep(lambda lines: lines[len(lines) // 2 :], write)

    def edit(self):
        def without_one(lines):
            place = self._random.randrange(len(lines) + 1)
            return lines[:place] + lines[place + 1 :]

        self._keep(without_one, self._replace)

    def roll_back(self):
        self._keep(lambda lines: lines[: len(lines) // 2], self._replace)
