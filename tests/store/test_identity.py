"""Plants whose folders share a name keep their own standing designs, and a plant that moves keeps its one."""

import shutil
from functools import partial

import pytest

from cellwright.flows.pipeline import Pipeline, stages
from cellwright.flows.recorder import Recorder
from cellwright.flows.replan import plan_replan
from cellwright.intake import read_plant
from cellwright.schemas.errors import InputError
from cellwright.store.manifest import canonical, sha256
from cellwright.store.store import Store
from cellwright.store.writer import writing
from tests.checkout import ROOT
from tests.plants import write_plant, write_workshop

OLD_DESIGN = "a3738aa87331"


@pytest.fixture
def north(tmp_path):
    return write_workshop(tmp_path / "north" / "data")


@pytest.fixture
def south(tmp_path):
    return write_workshop(tmp_path / "south" / "data", {"Pin": 7})


@pytest.fixture
def design(store):
    """Stores a run as far as the layout, which needs no server."""

    def run(folder, **overrides):
        plant = read_plant(folder, overrides)
        with writing(Store(store)) as writer:
            recorder = Recorder(writer, plant, "design", overrides)
            pipeline = Pipeline(plant, "layout", recorder.execute)
            for stage in stages():
                pipeline.run(stage)
            writer.put_manifest(recorder.manifest(pipeline.result(), None))
        return recorder.run

    return run


@pytest.fixture
def accept(design, cli):
    def run(folder, **overrides):
        cli("accept", made := design(folder, **overrides))
        return made

    return run


@pytest.fixture
def start(store):
    """The run that a replan would start from."""

    def find(folder, store=store, **overrides):
        return plan_replan(partial(read_plant, folder), Store(store), None, overrides).standing.run.run

    return find


def accepted(cli):
    return {run["run"] for run in cli("runs", "--format", "json").json if run["accepted"]}


def accept_as_an_earlier_release_did(store, run, time):
    entry = {"plant": "data", "run": run, "time": f"2020-01-0{time}T00:00:00Z"}
    (store / "accepted" / f"2020010{time}.json").write_bytes(canonical(entry | {"seal": sha256(canonical(entry))}))


def test_a_namesake_is_refused_until_it_has_a_design_of_its_own(north, south, accept, start, cli):
    norths = accept(north)
    said = cli("replan", south, code=2).err
    assert all(text in said for text in (norths, str(north), str(south), "--plant", "`name`"))
    souths = accept(south)
    assert (start(north), start(south)) == (norths, souths)
    assert accepted(cli) == {norths, souths}


def test_gc_keeps_each_namesakes_accepted_and_newest_runs(north, south, design, accept, cli, store):
    norths, _, newest = accept(north), design(north), design(north)
    _, souths = accept(south), accept(south)
    cli("gc", "--keep", 1, "--yes")
    assert set(Store(store).manifest_paths()) == {norths, newest, souths}


def test_a_stage_is_compared_with_the_same_plants_last_run(north, south, design, cli):
    design(north), design(south)
    assert "no earlier result of this plant" in cli("lineage", "latest", "demand").out


def test_the_name_is_the_identity_wherever_the_plant_is_read(north, south, accept, start, cli):
    first = accept(north, name="Works 1")
    assert start(south, name="Works 1") == start(north) == first
    with pytest.raises(InputError, match="Works 2 has no standing design"):
        start(north, name="Works 2")
    second = accept(north, name="Works 2")
    assert (start(north, name="Works 1"), start(north, name="Works 2")) == (first, second)
    assert "not certain" in cli("replan", north, code=2).err


def test_a_plant_that_is_given_a_name_keeps_its_design(north, accept, start, cli):
    unnamed = accept(north)
    assert start(write_workshop(north, name="North")) == unnamed
    named = accept(north)
    assert accepted(cli) == {named}


def test_a_moved_folder_keeps_its_design_with_a_warning(north, south, accept, start, cli, store, tmp_path):
    norths, souths = accept(north), accept(south)
    moved = write_workshop(north.parent.rename(tmp_path / "west") / "data", {"Hub": 99})
    planned = plan_replan(partial(read_plant, moved), Store(store), None, {})
    assert planned.standing.run.run == norths
    assert (planned.today.assumptions[-1].kind, str(north) in planned.today.assumptions[-1].note) == ("warning", True)
    wests = accept(moved)
    assert accepted(cli) == {wests, souths}


def test_a_plant_that_was_only_away_loses_nothing(north, south, accept, start, cli, tmp_path):
    norths = accept(north)
    away = north.rename(tmp_path / "away")
    accept(south)
    cli("gc", "--keep", 0, "--yes")
    assert start(away.rename(north)) == norths


def test_another_plant_does_not_inherit_from_a_folder_that_is_gone(north, south, accept, design, cli, tmp_path):
    accept(north)
    shutil.rmtree(north)
    other = write_plant(tmp_path / "east" / "data", routings="part,step,machine\nBolt,1,Saw\nBolt,2,Lathe")
    assert "not certain" in cli("replan", other, code=2).err
    design(write_workshop(tmp_path / "west" / "data"))
    assert "not certain" in cli("replan", south, code=2).err


def test_plants_that_are_copied_with_their_store_keep_their_designs(
    north, south, accept, start, tmp_path_factory, store
):
    runs = accept(north), accept(south)
    copy = shutil.copytree(store.parent, tmp_path_factory.mktemp("elsewhere") / "copy")
    assert tuple(start(copy / site / "data", copy / "store") for site in ("north", "south")) == runs


def test_a_doubt_is_settled_once(north, south, accept, start, cli):
    run = accept(north)
    cli("accept", run, "--plant", south)
    assert start(north) == start(south) == run
    souths = accept(south)
    assert accepted(cli) == {run, souths}


def test_a_store_that_records_no_places_keeps_working(workshop, store, accept, start, cli):
    shutil.copytree(ROOT / "tests/store/format-1", store)
    assert start(workshop) == OLD_DESIGN
    new = accept(workshop)
    assert (start(workshop), accepted(cli)) == (new, {new})
    cli("gc", "--drop", OLD_DESIGN, "--yes")
    assert start(workshop) == new


def test_namesakes_in_such_a_store_are_neither_mixed_up_nor_dropped(north, south, design, start, cli, store):
    runs = [design(north), design(south)]
    for time, run in enumerate(runs, 1):
        accept_as_an_earlier_release_did(store, run, time)
    assert "Nothing to remove" in cli("gc", "--keep", 0).out
    assert "not certain" in cli("replan", north, code=2).err
    cli("accept", runs[0], "--plant", north)
    assert [start(north), start(south)] == runs
    cli("accept", newer := design(south))
    assert accepted(cli) == {runs[0], newer}
