"""Plans as people draw them: in the wrong unit, with a zone in parts, a router in the cellar, or in any script."""

import io
import warnings

import pytest
from matplotlib import get_data_path

from edge.errors import InputError
from edge.hub.config.settings import read_settings
from edge.site import Router, Site, parse_site, read_site, site_from_dict, site_to_toml
from edge.text import parse_toml, read_text
from trainer import fonts
from trainer.drawing import draw_site, plan_figure
from trainer.methods.default.model.radio_map import RadioMap

FLAT = 'name = "flat"\noutline = [[0, 0], [9, 0], [9, 8], [0, 8]]\nheight = 2.5\n[[router]]\nname = "hall"\n'


def zone(name, x0=0, x1=4):
    return f'[[zone]]\nname = "{name}"\noutline = [[{x0}, 0], [{x1}, 0], [{x1}, 3], [{x0}, 3]]\n'


def test_the_shared_plans(shared, caplog):
    plans = shared / "inputs/plans"
    with pytest.raises(InputError, match="give metres, not centimetres"):
        read_site(plans / "centimetres.toml")
    assert [each.name for each in read_site(plans / "zone-in-two-parts.toml").zones] == ["corridor"] * 2
    assert not caplog.messages
    assert read_site(plans / "router-in-the-cellar.toml").routers[2].position == (5, 5, -0.5)
    assert len(caplog.messages) == 1
    with pytest.raises(InputError, match="mqtt: username: a letter is in an unknown code page"):
        read_settings(shared / "inputs/stray-byte.hub.toml")


@pytest.mark.parametrize(
    "part",
    [
        "[[wall]]\nstart = [0, 0]\nend = [{}, 0]\n",
        "[[obstacle]]\noutline = [[0, 0], [{}, 0], [0, 1]]\n",
        zone("den", x1="{}"),
    ],
)
def test_a_part_that_reaches_far_beyond_the_floor(caplog, part):
    parse_site(FLAT + part.replace("{}", "11"), "site.toml")
    assert not caplog.messages
    parse_site(FLAT + part.replace("{}", "60"), "site.toml")
    (message,) = caplog.messages
    assert "(60, 0) is 51.0 m outside" in message
    with pytest.raises(InputError, match=r" 1: \(260, 0\) is 251.0 m outside the outline; give metres"):
        parse_site(FLAT + part.replace("{}", "260"), "site.toml")
    assert site_from_dict(parse_toml(FLAT + part.replace("{}", "260"), ""), "a stored model").name == "flat"


def test_tables_of_one_name_are_parts_of_one_zone():
    site = parse_site(FLAT + zone("hall") + zone("den", 4, 6) + zone("hall", 6, 9), "site.toml")
    assert parse_site(site_to_toml(site), "site.toml") == site
    with pytest.raises(InputError, match="zone 2: duplicate name 'Hall'"):
        parse_site(FLAT + zone("hall") + zone("Hall", 6, 9), "site.toml")


@pytest.mark.parametrize(("z", "word"), [(-2.2, "below"), (3.4, "above")])
def test_a_router_in_the_cellar_or_the_loft(caplog, z, word):
    site = parse_site(FLAT + f"position = [1, 1, {z}]\n", "site.toml")
    assert (site.routers[0].position[2], site.height) == (z, 2.5)
    assert f"so the router is {word}" in caplog.text
    with pytest.raises(InputError, match="not between floor and ceiling"):
        parse_site(FLAT + f"position = [1, 1, {z * 10}]\n", "site.toml")


def test_a_stray_byte_never_garbles_a_value_in_silence(tmp_path, caplog):
    path = tmp_path / "hub.toml"
    path.write_bytes('# Küche, Büro, Flürchen \n[mqtt]\nusername = "zo'.encode() + b'\xeb"\n')
    with pytest.raises(InputError, match="mqtt: username: a letter is in an unknown code page") as error:
        parse_toml(read_text(path), "hub.toml")
    assert "zo" not in str(error.value)
    assert "line 3 has a byte that is not UTF-8" in caplog.text


def drawn(name):
    site = parse_site(FLAT + zone(name), "site.toml")
    figure, [axes] = plan_figure(site)
    draw_site(axes, site)
    for cached in (fonts._family, fonts._warn):
        cached.cache_clear()
    fonts.choose_fonts(figure)
    with warnings.catch_warnings(action="error"):
        figure.savefig(io.BytesIO(), format="png", dpi=30)
    return axes.texts[0].get_text()


def test_a_name_is_drawn_in_a_font_that_has_its_letters_or_gets_one_warning(monkeypatch, caplog):
    monkeypatch.setattr(fonts, "_installed", lambda: [__file__, f"{get_data_path()}/fonts/ttf/STIXGeneral.ttf"])
    assert drawn("room \u24b6") == "room \u24b6"  # The usual font lacks circled letters.
    assert not caplog.messages
    assert drawn("台所 2") == "\u25a1\u25a1 2"
    (message,) = caplog.messages
    assert "a font for '台所 2' is missing" in message


def test_more_routers_get_larger_cells_so_that_a_fit_keeps_its_size():
    def cells(routers):
        square = (0, 0), (140, 0), (140, 140), (0, 140)
        return len(RadioMap.blank(Site("hall", square, tuple(Router(f"r{k}") for k in range(routers))), "csi").grid)

    assert cells(1) == cells(16)
    assert 64 * cells(64) == pytest.approx(16 * cells(16), rel=0.1)
