"""The style sheets of the report and of the note."""

CSS = """
body { margin: 0 auto; max-width: 1240px; display: flex; gap: 28px; padding: 0 24px;
  font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff; }
nav { flex: 0 0 180px; position: sticky; top: 0; align-self: flex-start; max-height: 100vh;
  overflow-y: auto; box-sizing: border-box; padding: 24px 0; font-size: 13px; }
nav a { display: block; padding: 2px 0; color: #555; text-decoration: none; }
nav a:hover { color: #1f5fa8; }
nav a.chapter { margin-top: 12px; font-weight: 600; color: #222; }
nav a, h1, h2 { overflow-wrap: anywhere; }
main { flex: 1; min-width: 0; }
article + article { margin-top: 48px; border-top: 2px solid #222; }
h1 { margin: 28px 0 12px; font-size: 26px; }
h2 { margin: 32px 0 10px; padding-bottom: 4px; border-bottom: 1px solid #d9dce1; font-size: 18px; }
pre { margin: 0; padding: 12px 16px; background: #f5f6f8; font-size: 13px; white-space: pre-wrap; }
.equations { padding: 6px 16px; background: #f5f6f8; overflow-x: auto; font-family: math, serif; }
.equations p { margin: 8px 0; }
.equations .inner { margin-left: 28px; }
figure { margin: 0 0 10px; break-inside: avoid; }
img { width: 100%; }
figcaption, .note, footer { color: #5c626b; font-size: 13px; }
footer { margin: 40px 0 24px; }
details { margin: 8px 0; max-width: 100%; }
summary { cursor: pointer; color: #1f5fa8; font-size: 13px; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
.facts th { padding: 2px 20px 2px 0; vertical-align: top; white-space: nowrap; }
.tables { display: flex; flex-wrap: wrap; gap: 16px 32px; align-items: flex-start; }
.tables + .tables { margin-top: 16px; }
.tables > details { flex-basis: 100%; margin: 0; order: 1; }
.table { max-width: 100%; overflow-x: auto; font-size: 13px; }
.table + .table { margin-top: 10px; }
.tables > .table { margin-top: 0; }
.table th, .table td { padding: 3px 8px; text-align: right; white-space: nowrap; }
.table .long { white-space: normal; min-width: 200px; overflow-wrap: anywhere; }
.table th { border-bottom: 1px solid #222; }
.table tbody tr:nth-child(even) { background: #f5f6f8; }
.scores td { font-family: ui-monospace, monospace; font-size: 12px; white-space: pre; }
.scores th { text-align: center; }
caption { padding: 4px 8px; text-align: left; font-weight: 600; white-space: nowrap; }
@media print, (max-width: 860px) { nav { display: none; } }
"""

# The text area fits on both A4 and US Letter.
NOTE_CSS = """
@page { margin: 14mm 15mm; }
body { margin: 0 auto; max-width: 180mm; font: 9pt/1.35 system-ui, sans-serif; color: #222;
  background: #fff; overflow-wrap: anywhere; }
h1 { margin: 0 0 2pt; font-size: 16pt; }
h2 { margin: 9pt 0 2pt; font-size: 11pt; break-after: avoid; }
p, ul { margin: 3pt 0; }
ul { padding-left: 12pt; font-size: 8pt; }
section, figure { margin: 0; break-inside: avoid; }
.figures { break-before: page; }
img { display: block; width: 100%; }
figcaption, .note { color: #5c626b; font-size: 7.5pt; }
table { width: 100%; border-collapse: collapse; font-size: 8pt; font-variant-numeric: tabular-nums; }
th, td { padding: 1pt 3pt; vertical-align: baseline; text-align: right; white-space: nowrap; }
th { font-size: 7.5pt; font-weight: 600; }
th[colspan] { text-align: center; }
thead { border-bottom: 0.7pt solid #222; }
tbody { border-bottom: 0.4pt solid #d9dce1; }
.name { width: 20%; padding-left: 0; text-align: left; white-space: normal; }
.group { border-left: 0.4pt solid #d9dce1; }
@media screen { body { padding: 24px; } }
"""
