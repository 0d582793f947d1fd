from tools.reference.pages import ROOT, generated, stale_pages

for page, text in stale_pages(ROOT / "docs", generated()).items():
    page.write_text(text, "utf-8")
    print(f"Rewrote {page.relative_to(ROOT)}")
