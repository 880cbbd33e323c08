"""A made-up plant, disguised in several ways at once, gives its own hours and trips, or the reader names the thing."""

import csv
import io
import os
import random
from collections import Counter
from dataclasses import dataclass, field

import pytest

from cellwright.intake import check_plant
from tests.intake.reading import answers, save, xlsx

SEEDS = range(int(os.environ.get("CELLWRIGHT_DISGUISES", 60)))
KEYS = ["part", "step", "machine", "run", "setup", "quantity", "product", "component", "each", "from", "to", "trips"]
TABLES = ("routings", "demand", "bom", "flows")
# The headers by KEYS; the names of TABLES; seconds, minutes and hours; a total; and a code page.
LANGUAGES = [
    (
        "Item,Op No,Work Center,Standard Cycle Time,Setup,Plan Qty,Parent,Component,Qty per,From,To,Trips",
        "Routing,Orders,BOM,From-To",
        "sec,min,hrs",
        "Total",
        "cp1252",
    ),
    (
        "Artikel,Vorgang,Arbeitsplatz,Stückzeit,Rüstzeit,Menge,Baugruppe,Komponente,Menge,Von,Nach,Transporte",
        "Arbeitsplan,Bedarf,Stückliste,Materialfluss",
        "Sek,Min,Std",
        "Summe",
        "cp1252",
    ),
    (
        "Code article,Étape,Poste de charge,Temps unitaire,Temps de réglage,Quantité,"
        "Composé,Composant,Quantité,Origine,Vers,Trajets",
        "Gammes,Commandes,Nomenclature,Flux",
        "secondes,mn,heures",
        "Total général",
        "cp1252",
    ),
    (
        "Pieza,Secuencia,Máquina,Tiempo de ciclo,Preparación,Cantidad,Padre,Componente,Cantidad,Desde,Hacia,Viajes",
        "Rutas,Demanda,Lista de materiales,Flujos",
        "seg,minutos,horas",
        "Suma",
        "cp1252",
    ),
    (
        "Peça,Etapa,Equipamento,Tempo padrão,Tempo de setup,Quantidade,Item pai,Item filho,Qtd,Origem,Destino,Viagens",
        "Roteiro,Encomendas,Lista de materiais,Fluxos",
        "segundos,min,horas",
        "Total geral",
        "cp1252",
    ),
    (
        "PARÇA,SIRA,MAKİNE,İşlem Süresi,Hazırlık Süresi,Miktar,Ana Ürün,Bileşen,Miktar,Nereden,Nereye,Sefer",
        "Rota,Talep,Ürün Ağacı,Akış",
        "sn,dk,saat",
        "Toplam",
        "cp1254",
    ),
    (
        "零件号,工序号,设备,加工时间,准备时间,数量,父件,子件,用量,从,到,搬运次数",
        "工艺路线,需求,物料清单,从至表",
        "秒,分钟,小时",
        "合计",
        "gbk",
    ),
    (
        "品番,工順,設備,加工時間,段取時間,生産数,親品番,子品番,員数,搬送元,搬送先,搬送回数",
        "工程表,需要,部品表,搬送量",
        "秒,分,時間",
        "合計",
        "cp932",
    ),
    (
        "품번,공정순서,설비,가공시간,준비시간,수량,모품번,자품번,소요량,출발,도착,운반횟수",
        "라우팅,수요,자재명세서,물동량",
        "초,분,시간",
        "합계",
        "cp949",
    ),
]
MACHINES = ["Saw", "Lathe", "Mill", "Drill", "To", "Paint", "Source"]


@dataclass
class Disguise:
    """A plant's sheets as rows, its true figures, and the `oddities` that no reader could know."""

    rng: random.Random
    sheets: dict = field(default_factory=dict)
    minutes: Counter = field(default_factory=Counter)
    trips: Counter = field(default_factory=Counter)
    oddities: list = field(default_factory=list)

    def __post_init__(self):
        headers, tables, units, self.total, self.code_page = self.rng.choice(LANGUAGES)
        self.headers = dict(zip(KEYS, headers.split(","), strict=True))
        self.names = dict(zip(TABLES, tables.split(","), strict=True))
        self.units = dict(zip(units.split(","), (1 / 60, 1, 60), strict=True))

    def maybe(self, chance=0.4):
        return self.rng.random() < chance

    def odd(self, word):
        self.oddities.append(word)
        return word

    def add_routings(self):
        rng, parts = self.rng, ["Cart", "Axle", "Tray", "Lid"]
        ordered, each = {"Cart": rng.randint(20, 90), "Lid": rng.randint(100, 400), "Tray": 7}, {"Axle": 2, "Tray": 3}
        pieces = Counter(ordered) + Counter({part: count * ordered["Cart"] for part, count in each.items()})
        (unit, size), coded, base = rng.choice(list(self.units.items())), self.maybe(), rng.choice([1, 1, 10])
        steps = []
        for index, part in enumerate(parts):
            for step, machine in enumerate(rng.sample(MACHINES, rng.randint(2, 4)), 1):
                run, setup = 15 * rng.randint(1, 9), 30 * rng.randint(1, 4)
                self.minutes[machine] += run * pieces[part] + setup
                name = f"[K{index}] {part}" if coded else rng.choice([part, part, part.upper()])
                steps.append([name, 10 * step, machine, run * base / size, setup, base, "A"])
        steps += [list(step) for step in rng.sample(steps, rng.choice([0, 0, 2]))]
        if versions := self.maybe(0.3):
            steps += [[steps[0][0], 10 * step, "Oven", 5, 5, base, "B"] for step in (1, 2, 3, 4, 5)]
        header = [self.headers[name] for name in KEYS[:5]] + ["Base quantity", "Version"]
        header[3] += f" ({self.odd('hrz') if self.maybe(0.1) else unit})"
        if self.maybe(0.1):
            header[2] = self.odd("Kone")
        kept = [i for i in range(7) if i < 5 or (base > 1, versions)[i - 5]]
        self.add("routings", [[row[i] for i in kept] for row in (header, *steps)], summed=[3, 4])
        orders = [[part, share] for part, count in ordered.items() for share in self.shares(count)]
        quantity = self.odd("Qty wanted") if self.maybe(0.15) else self.headers["quantity"]
        self.add("demand", [[self.headers["part"], quantity], *orders], summed=[1])
        lines = [["Cart", part, share] for part, count in each.items() for share in self.shares(count)]
        self.add("bom", [[self.headers[name] for name in KEYS[6:9]], *lines, *[["Cart", "Chips", -1]] * self.maybe()])

    def add_flows(self):
        rng, places = self.rng, self.rng.sample(MACHINES, 5)
        chart = {
            (a, b): rng.randint(2, 60)
            for i, a in enumerate(places)
            for b in places
            if b != a and (self.maybe() or b == places[i - 1])
        }
        for (origin, destination), trips in chart.items():
            self.trips[origin, "out"] += trips
            self.trips[destination, "in"] += trips
        if self.maybe():
            lines = [[*pair, share] for pair, trips in chart.items() for share in self.shares(trips)]
            self.add("flows", [[self.headers[name] for name in KEYS[9:]], *lines], summed=[2])
            return
        table = [["", *places], *([a, *(chart.get((a, b), 0) for b in places)] for a in places)]
        if self.maybe():
            label = rng.choice([self.total, "Yht."])
            table = [[*table[0], label], *([*row, sum(row[1:])] for row in table[1:])]
            table.append([label, *map(sum, list(zip(*table[1:], strict=True))[1:])])
        elif self.maybe():
            table = [[*row, rng.randint(50, 400) if row[0] else "Area (m2)"] for row in table]
        order = rng.sample(range(len(table[0])), len(table[0])) if self.maybe() else range(len(table[0]))
        self.sheets[rng.choice([self.names["flows"], "Sheet1"])] = [[row[i] for i in order] for row in table]

    def shares(self, count):
        return [1, count - 1] if self.maybe(0.3) else [count]

    def add(self, table, rows, summed=()):
        """A list, perhaps with a total, further columns, a title and its columns in another order."""
        rng = self.rng
        if summed and self.maybe():
            total = [sum(row[i] for row in rows[1:]) if i in summed else "" for i in range(len(rows[0]))]
            rows.append([rng.choice([self.total, "Yht.", ""]), *total[1:]])
        if self.maybe():
            rows = [
                [*rows[0], "Remark", "Priority"],
                *([*row, "ok" * bool(row[0]), 3 if row[0] else ""] for row in rows[1:]),
            ]
        order = rng.sample(range(len(rows[0])), len(rows[0])) if self.maybe() else range(len(rows[0]))
        title = [["Made-up plant"], []] if self.maybe() else []
        self.sheets[self.names[table]] = [*title, *([row[i] for i in order] for row in rows)]

    def write(self, folder):
        """As one workbook with its sheets in any order, or as text files in the language's own code page."""
        sheets = self.rng.sample(list(self.sheets.items()), len(self.sheets))
        if self.maybe(0.3):
            return save(folder, plant_xlsx=xlsx(dict(sheets)))
        separator, encoding = self.rng.choice(",;\t"), self.rng.choice(["utf-8", "utf-16", self.code_page])
        mark = "," if separator == ";" else "."
        for name, rows in sheets:
            text = io.StringIO()
            cells = (
                [f"{cell:g}".replace(".", mark) if isinstance(cell, float) else cell for cell in row] for row in rows
            )
            csv.writer(text, delimiter=separator).writerows(cells)
            save(folder, **{name: text.getvalue().encode(encoding)})
        return folder


def is_right(findings, plant):
    totals = findings.reconciliation
    minutes = {machine: 60 * hours for machine, hours in totals.work["machine", "hours"].rows()}
    trips = {
        (place, way): n for place, *both in totals.trips.rows() for way, n in zip(("out", "in"), both, strict=True)
    }
    return minutes == pytest.approx(dict(plant.minutes)) and trips == dict(plant.trips)


def warnings(findings):
    return "\n".join(note.note for note in findings.notes if note.kind == "warning")


@pytest.mark.parametrize("seed", SEEDS)
def test_a_disguised_plant_is_read_rightly_or_the_oddity_is_named(tmp_path, seed):
    """Set CELLWRIGHT_DISGUISES for more seeds."""
    plant = Disguise(random.Random(seed))
    (plant.add_routings if seed % 3 else plant.add_flows)()
    findings = check_plant(plant.write(tmp_path))
    said = "\n".join(map(str, findings.problems)) + warnings(findings)
    if findings.problems or not is_right(findings, plant):
        assert any(oddity in said for oddity in plant.oddities), said
    # Of the readings offered for a question, at most one is right, so each shows its rows for the user to choose by.
    pasted = answers(tmp_path)
    for advice in pasted:
        after = check_plant(save(tmp_path, yaml=advice))
        assert "YOUR HEADER" in advice or "then begins" in advice
        assert after.problems or is_right(after, plant) or "a guess of `check`" in warnings(after) or len(pasted) > 1
    if findings.suggestion:
        unedited = check_plant(save(tmp_path, yaml=findings.suggestion))
        assert unedited.problems or is_right(unedited, plant) or "a guess of `check`" in warnings(unedited)
