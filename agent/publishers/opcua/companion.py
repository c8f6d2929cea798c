"""The part of DI 1.04, Machinery 1.03 (OPC 40001-1) and Result Transfer 1.00 (40001-101) in use."""

from asyncua import ua

from .space import DI, MACHINERY, RESULT, Ids, Place, Space, node
from .structures import META_DATA, RESULT_DATA, declare_data_types

MACHINES = node(1001, MACHINERY)
IDENTIFICATION_TYPE = node(1012, MACHINERY)
ITEM_STATE_TYPE = node(1002, MACHINERY)
RESULT_MANAGEMENT_TYPE = node(1004, RESULT)
RESULT_READY_TYPE = node(1002, RESULT)
ITEM_STATES = {"NotAvailable": 5005, "OutOfService": 5004, "NotExecuting": 5007, "Executing": 5006}
"""In the order of their state numbers."""

_EVENT_FIELDS = {
    "ResultId": 6034,
    "CreationTime": 6056,
    "IsSimulated": 6064,
    "JobId": 6065,
    "PartId": 6066,
    "ResultEvaluation": 6069,
}
_RESULT_OUT = (
    ("ResultHandle", node(Ids.Handle)),
    ("Result", RESULT_DATA.id),
    ("Error", node(Ids.Int32)),
)
_TIMEOUT = ("Timeout", node(Ids.Int32))
RESULT_METHODS = {
    "GetLatestResult": ((7008, 6054, 6055), (_TIMEOUT,), _RESULT_OUT),
    "GetResultById": (
        (7005, 6048, 6049),
        (("ResultId", node(Ids.TrimmedString)), _TIMEOUT),
        _RESULT_OUT,
    ),
}
"""The ids of each method and its two argument lists, and the arguments."""


def declare_companion_types(space: Space) -> None:
    declare_data_types(space)
    item_identification = node(1004, MACHINERY)
    for identifier, name, base, abstract in (
        (node(1005, DI), "FunctionalGroupType", node(Ids.FolderType), False),
        (item_identification, "MachineryItemIdentificationType", node(1005, DI), True),
        (IDENTIFICATION_TYPE, "MachineIdentificationType", item_identification, False),
        (
            ITEM_STATE_TYPE,
            "MachineryItemState_StateMachineType",
            node(Ids.FiniteStateMachineType),
            False,
        ),
        (RESULT_MANAGEMENT_TYPE, "ResultManagementType", node(Ids.BaseObjectType), False),
        (RESULT_READY_TYPE, "ResultReadyEventType", node(Ids.BaseEventType), True),
    ):
        place = Place(identifier, name, identifier.NamespaceIndex, base, Ids.HasSubtype)
        space.add(place, "ObjectType", IsAbstract=abstract)
    machines = Place(MACHINES, "Machines", MACHINERY, node(Ids.ObjectsFolder), Ids.Organizes)
    space.add(machines, "Object", node(Ids.FolderType), EventNotifier=1)

    for number, (name, code) in enumerate(ITEM_STATES.items()):
        state = node(code, MACHINERY)
        space.add(Place(state, name, MACHINERY, ITEM_STATE_TYPE), "Object", node(Ids.StateType))
        place = Place(node(code + 1034, MACHINERY), "StateNumber", 0, state, Ids.HasProperty)
        space.variable(place, node(Ids.UInt32), ua.Variant(number, ua.VariantType.UInt32))

    for name, (identifiers, inputs, outputs) in RESULT_METHODS.items():
        method, *arguments = (node(identifier, RESULT) for identifier in identifiers)
        space.method(
            Place(method, name, RESULT, RESULT_MANAGEMENT_TYPE), inputs, outputs, arguments
        )
    space.refer(RESULT_MANAGEMENT_TYPE, Ids.GeneratesEvent, RESULT_READY_TYPE)

    result_type, result, meta = (node(identifier, RESULT) for identifier in (2001, 6032, 6033))
    place = Place(result_type, "ResultType", RESULT, node(Ids.BaseDataVariableType), Ids.HasSubtype)
    space.add(place, "VariableType", DataType=RESULT_DATA.id, ValueRank=-1, IsAbstract=False)
    space.variable(
        Place(result, "Result", RESULT, RESULT_READY_TYPE), RESULT_DATA.id, None, result_type
    )
    space.variable(
        Place(meta, "ResultMetaData", RESULT, result, Ids.HasStructuredComponent), META_DATA.id
    )
    for field in META_DATA.fields:
        if field.name in _EVENT_FIELDS:
            at = node(_EVENT_FIELDS[field.name], RESULT)
            space.variable(
                Place(at, field.name, RESULT, meta, Ids.HasStructuredComponent), field.type
            )
