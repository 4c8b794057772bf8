import random
from collections import Counter

import polars as pl
import pytest
from pytest import approx

from moves_etl import InputError
from tests.county import clean
from tests.county.prepare.results import by, ledger, notes

HEAD = "link,county,road_type,length,period,volume,speed\n"
CLASSED = HEAD.replace("\n", ",vehicle_class\n")
LINK = "a,36109,4,1,all,100,60\n"
WHOLE_DAY = "period,hour\n" + "".join(f"all,{hour}\n" for hour in range(1, 25))
PEAK_AND_REST = "period,hour,share\nAM,8,0.75\nAM,9,0.25\n" + "".join(
    f"rest,{hour},\n" for hour in range(1, 25) if hour not in (8, 9)
)
BASE = clean.usual()


def speeds(data, road=4, hour_day=85, kind=21):
    where = {"sourceTypeID": kind, "roadTypeID": road, "hourDayID": hour_day}
    return by(data["avgspeeddistribution"], "avgSpeedBinID", "avgSpeedFraction", **where)


def hourly(data, road=4, day=5, kind=21):
    return by(data["hourvmtfraction"], "hourID", "hourVMTFraction", sourceTypeID=kind, roadTypeID=road, dayID=day)


def roads(data, kind=21):
    return by(data["roadtypedistribution"], "roadTypeID", "roadTypeVMTFraction", sourceTypeID=kind)


def test_speeds_are_shares_of_time_and_roads_of_miles(prepare):
    links = HEAD + "a,36109,4,2,all,300,60\nb,36109,4,1,all,600,20\nc,36109,5,3,all,100,30\n"
    data = prepare(links=links, hours=WHOLE_DAY)
    assert speeds(data) == approx({13: 10 / 40, 5: 30 / 40})
    assert roads(data) == approx({2: 2 / 14, 3: 3 / 14, 4: 9 / 14 * 0.8, 5: 9 / 14 * 0.2})
    assert roads(data, kind=62) == roads(data)
    assert ledger(data) == {"Link miles": approx((1500, 0, 1500))}
    assert speeds(data, hour_day=82) == speeds(BASE, hour_day=82)
    assert speeds(data, road=2) == speeds(BASE, road=2)
    assert hourly(data, day=2) == hourly(BASE, day=2)
    assert "road type 2 has no links" in notes(data)
    assert "weekends keep" in notes(data)


def test_a_speed_on_a_limit_is_in_the_bin_above(prepare):
    bins = {0.1: 1, 2.49: 1, 2.5: 2, 7.49: 2, 7.5: 3, 62.5: 14, 72.49: 15, 72.5: 16, 95: 16}
    hours = "period,hour\n" + "".join(f"p{hour},{hour}\n" for hour in range(1, 10))
    links = HEAD + "".join(f"a,36109,4,1,p{hour},10,{speed}\n" for hour, speed in enumerate(bins, 1))
    data = prepare(links=links, hours=hours)
    assert [speeds(data, hour_day=10 * hour + 5) for hour in range(1, 10)] == [{id: 1} for id in bins.values()]


def test_random_links_agree_with_a_plain_loop(prepare):
    rng = random.Random(29)
    time, miles, lines = Counter(), Counter(), []
    for link in range(300):
        road, length = 2 + link % 4, rng.uniform(0.1, 3)
        for period in ("AM", "rest"):
            volume, speed = rng.randrange(2000), rng.randrange(2, 170) / 2
            lines.append(f"{link},36109,{road},{length},{period.upper()},{volume},{speed}\n")
            time[road, period, 1 + sum(speed >= 2.5 + 5 * n for n in range(15))] += length * volume / speed
            miles[road, period] += length * volume
    data = prepare(links=HEAD + "".join(lines), hours=PEAK_AND_REST)
    for road in range(2, 6):
        day = miles[road, "AM"] + miles[road, "rest"]
        assert roads(data)[road] == approx(day / miles.total())
        peak = {8: 0.75 * miles[road, "AM"] / day, 9: 0.25 * miles[road, "AM"] / day}
        assert hourly(data, road) == approx(dict.fromkeys(range(1, 25), miles[road, "rest"] / 22 / day) | peak)
        for period, hour_day in (("AM", 95), ("rest", 245)):
            bins = {id: time[road, period, id] for id in range(1, 17) if time[road, period, id]}
            assert speeds(data, road, hour_day) == approx({id: t / sum(bins.values()) for id, t in bins.items()})


def test_a_road_with_only_the_peak_keeps_its_other_hours_and_is_scaled_to_the_day(prepare):
    links = HEAD + "a,36109,4,1,AM,100,60\nb,36109,5,1,AM,100,30\nb,36109,5,1,rest,400,30\n"
    data = prepare(links=links, hours=PEAK_AND_REST)
    peak = hourly(BASE)[8] + hourly(BASE)[9]
    assert hourly(data) == approx(hourly(BASE) | {8: 0.75 * peak, 9: 0.25 * peak})
    assert roads(data)[4] / roads(data)[5] == approx(100 / peak / 500)
    assert sum(roads(data).values()) == approx(1)
    assert speeds(data, hour_day=105) == speeds(BASE, hour_day=105)
    assert "road type 4 has no links in hours 1 to 7 and 10 to 24" in notes(data)


def test_a_road_whose_links_are_empty_has_no_share(prepare):
    data = prepare(links=HEAD + LINK + "b,36109,2,1,all,0,50\n", hours=WHOLE_DAY)
    assert roads(data) == approx({3: 3 / 14, 4: 6 / 14, 5: 5 / 14})
    assert hourly(data, road=2) == hourly(BASE, road=2)


def test_the_bases_share_off_the_network_goes_to_the_links(prepare, make_base):
    shares = clean.grid("sourceTypeID", roadTypeID=[1, 2, 3, 4, 5], roadTypeVMTFraction=0.2)
    data = prepare(make_base(roadtypedistribution=shares), links=HEAD + LINK, hours=WHOLE_DAY)
    assert roads(data) == approx({2: 0.2, 3: 0.2, 4: 0.4, 5: 0.2})


def test_a_base_that_leaves_the_links_no_share_stops(prepare, make_base):
    shares = clean.grid("sourceTypeID roadTypeID", roadTypeVMTFraction=(pl.col("roadTypeID") == 2) * 1.0)
    with pytest.raises(InputError, match="leaves none for the links"):
        prepare(make_base(roadtypedistribution=shares), links=HEAD + LINK, hours=WHOLE_DAY)


def test_a_class_stands_for_its_source_types_and_no_class_for_the_rest(prepare):
    links = CLASSED + "a,36109,4,1,all,100,60,25\na,36109,4,1,all,10,50,62\na,36109,4,1,all,130,55,\n"
    data = prepare(links=links, hours=WHOLE_DAY)
    bins = {kind: next(iter(speeds(data, kind=kind))) for kind in clean.SOURCE_TYPES}
    assert bins == dict.fromkeys(clean.SOURCE_TYPES, 12) | {21: 13, 31: 13, 32: 13, 62: 11}
    assert ledger(data)["Link miles"] == approx((240, 0, 240))


def test_a_crosswalk_maps_joins_spreads_and_leaves_out(prepare):
    crosswalk = (
        "column,from,to\nroad_type,1,4\nroad_type,9,none\n"
        "vehicle_class,SOV,25\nvehicle_class,HOV,25\nvehicle_class,truck,50\nvehicle_class,truck,60\n"
    )
    rows = ["a,36109,1,1,all,60,60,sov", "a,36109,1,1,all,90,30,HOV", "a,36109,1,1,all,8,50,truck"]
    links = CLASSED + "\n".join([*rows, "walk,36109,9,1,all,7,3,SOV"])
    data = prepare(links=links, hours=WHOLE_DAY, crosswalk=crosswalk)
    assert speeds(data) == approx({13: 0.25, 7: 0.75})
    assert speeds(data, kind=52) == speeds(data, kind=61) == {11: 1}
    assert speeds(data, kind=11) == speeds(BASE, kind=11)
    assert ledger(data)["Link miles"] == approx((165, 7, 158))


def test_two_directions_are_added(prepare):
    links = HEAD.replace("\n", ",direction\n") + "a,36109,4,1,all,100,60,AB\na,36109,4,1,all,100,60,BA\n"
    assert ledger(prepare(links=links, hours=WHOLE_DAY))["Link miles"] == approx((200, 0, 200))


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"links": HEAD + LINK + LINK}, "links.csv:3: link a is in period all on line 2 too"),
        ({"links": HEAD + "a,36109,4,1,all,100,0\n"}, "links.csv:2: link a has a speed of 0"),
        ({"links": HEAD + "a,36109,4,1,all,100,999\n"}, "speed of 999"),
        ({"links": HEAD + "a,36109,4,1,all,-1,9\n"}, "volume is -1"),
        ({"links": HEAD + "a,36109,1,1,all,100,9\n"}, "Off-network, 1, has no miles"),
        ({"links": HEAD + "a,36109,4,1,PM,100,9\n"}, "period PM has no hours"),
        ({"links": HEAD + "a,36023,4,1,all,100,9\n"}, "no database for county 36023"),
        ({"links": CLASSED + "a,36109,4,1,all,1,9,21\nb,36109,5,1,all,1,9,\n"}, "link a has only one kind"),
        ({"links": CLASSED + "a,36109,4,1,all,1,9,21\na,36109,4,1,all,1,9,25\n"}, "and its HPMS class, 25"),
        ({"hours": "period,hour\nall,0\nall,1\n"}, "add 1 to all"),
        ({"hours": WHOLE_DAY + "AM,8\n"}, "hour 8 is in both all and AM"),
        ({"hours": "period,hour,share\nall,1,0.5\nall,2,0.4\n"}, "shares of all sum to 0.9"),
        ({"hours": "period,hour,share\nall,1,1\nall,2,\n"}, "Give this one too"),
        (
            {"links": HEAD + LINK + "b,36109,1,1,all,1,9\n", "crosswalk": "column,from,to\nroad_type,1,2\n"},
            "other codes of road_type, but not 4",
        ),
    ],
)
def test_what_would_give_a_wrong_share_stops(prepare, tables, words):
    with pytest.raises(InputError, match=words):
        prepare(**{"links": HEAD + LINK, "hours": WHOLE_DAY} | tables)


def test_links_with_no_traffic_at_all_change_nothing(prepare):
    data = prepare(links=HEAD + "a,36109,4,1,all,0,60\n", hours=WHOLE_DAY)
    assert (roads(data), hourly(data), speeds(data)) == (roads(BASE), hourly(BASE), speeds(BASE))
    assert "no miles on links for source types 11, 21," in notes(data)


def test_a_heading_may_name_another_unit(prepare):
    rows = "a,36109,4,2640,all,100,100\nb,36109,4,5280,all,100,50\n"  # 62.1 and 31.1 mph, for 0.805 and 3.219 hours
    links = "link,county,road_type,length (ft),period,volume,speed (km/h)\n" + rows
    data = prepare(links=links, hours="period,hour\n" + "".join(f"all,{hour}\n" for hour in range(1, 25)))
    speeds = data["avgspeeddistribution"].filter(sourceTypeID=21, roadTypeID=4, hourDayID=85)
    shares = dict(speeds.filter(speeds["avgSpeedFraction"] > 0)["avgSpeedBinID", "avgSpeedFraction"].rows())
    assert shares == approx({13: 0.2, 7: 0.8})


@pytest.mark.parametrize(
    ("headings", "cells", "words"),
    [
        ("volume (vph),speed", "9,30", "Give the vehicles of the whole period"),
        ("volume,speed,day", "9,30,weekend", "'weekend' is no weekday"),
        ("volume,speed_kph", "9,30", "Another name converts no unit"),
    ],
)
def test_links_of_another_meaning_stop(prepare, headings, cells, words):
    with pytest.raises(InputError, match=words):
        prepare(
            links=f"link,county,road_type,length,period,{headings}\na,36109,4,1,AM,{cells}\n",
            hours="period,hour\nAM,8\n",
        )
