import typing

import pytest

import repel
from repel._settings import decode_settings, encode_settings
from repel.v1 import session_pb2 as pb


def spelt(enum, prefix):
    names = [name for name, number in enum.items() if number]
    return {name.removeprefix(prefix).lower().replace("_", "-") for name in names}


def literals(annotation):
    return set(typing.get_args(typing.get_args(annotation)[0]))


@pytest.mark.parametrize(
    "field",
    [f for f in pb.Settings.DESCRIPTOR.fields if f.message_type is None],
    ids=lambda field: field.name,
)
def test_a_plain_setting_is_read_and_sent(field):
    message = pb.Settings(**{field.name: "y" if field.type == field.TYPE_STRING else 2})
    again = encode_settings(decode_settings(pb.Session(settings=message)), None, "settings")
    assert getattr(again, field.name) == getattr(message, field.name)


@pytest.mark.parametrize("field", pb.Outcome.DESCRIPTOR.fields[1:], ids=lambda field: field.name)
def test_a_field_of_an_outcome_is_read_and_sent(field):
    message = pb.Settings(outcomes=[pb.Outcome(name="y", **{field.name: 2})])
    again = encode_settings(decode_settings(pb.Session(settings=message)), None, "settings")
    assert again.outcomes == message.outcomes


def test_the_types_offer_all_that_the_api_has():
    settings = typing.get_type_hints(repel.Settings)
    assert set(settings) ^ set(pb.Settings.DESCRIPTOR.fields_by_name) == {"require", "outcomes"}
    assert set(typing.get_args(repel.Family)) == spelt(pb.KernelFamily, "KERNEL_FAMILY_")
    assert literals(settings["selection"]) == spelt(pb.Selection, "SELECTION_")
    only_on_points = {"surrogate", "annealing", "markov-chain"}
    assert literals(settings["engine"]) == spelt(pb.Engine, "ENGINE_") - only_on_points | {"auto"}
    assert literals(settings["goal"]) == spelt(pb.Goal, "GOAL_")
