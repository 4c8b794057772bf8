from tests.support import (
    blocked,
    csv_folder,
    emission,
    inventory,
    ledger,
    warnings,
)


def test_roads_with_nothing_on_them_are_off_network_only(tmp_path):
    assert list(blocked(csv_folder(tmp_path, [emission(roadTypeID=1), emission(0)]))) == ["moves.off-network-only"]


def test_an_unknown_pollutant_is_named_with_its_mass(tmp_path):
    data = inventory(csv_folder(tmp_path, [emission(), emission(7, pollutantID=777)]))
    assert "777" in warnings(data)["moves.unknown-pollutant"].headline
    line = ledger(data)["MOVES-777", "A"]
    assert (line.read, line.written, line.dropped[0].amount) == (7, 0, 7)


def test_refueling_needs_the_process(tmp_path):
    assert "moves.refueling" in warnings(inventory(csv_folder(tmp_path, [emission(processID=None)])))
