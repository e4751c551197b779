from xml.etree import ElementTree

import numpy as np

import flowemg
from flowemg import Graph, Run, Spec, Stream
from flowemg.drawing.diagram import draw_graph
from flowemg.nodes import Features, Input, Window
from flowemg.view import save_profile

HOSTILE = '<img src=x onerror="alert(1)">'


def test_the_page_stands_alone_and_names_stay_text(tmp_path):
    graph = Graph(Input() >> Window(20) >> Features(["mav"]), name=HOSTILE)
    report = flowemg.profile(Run(graph, Stream.of(Spec.of(1000, 1), np.ones(100))), "1 ms")
    save_profile(report, tmp_path / "page.html")
    text = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert not any(part in text for part in ("<img", "<script", "http", "url("))
    body = ElementTree.fromstring(text[text.index("<body") : text.index("</html>")])
    assert body.find("h1").text == f"Latency of {HOSTILE}"
    assert len(body.findall(".//svg")) == 4
    assert [cell.text for cell in body.find("table")[1]] == ["the hop", "5", "0"]


def test_a_drawing_puts_each_node_below_those_that_it_reads():
    inputs = {"join": ["a", HOSTILE], "a": [], HOSTILE: ["a"]}
    drawn = ElementTree.fromstring(draw_graph(inputs))
    height = {text.text: float(text.get("y")) for text in drawn.iter("text")}
    assert height["a"] < height[HOSTILE] < height["join"]
    assert len(drawn.findall("path")) == 3
