package cli

import (
	"encoding/csv"
	"strings"
	"syscall"
	"testing"
)

func TestCellsStayText(t *testing.T) {
	marked := []string{"=1+1", "+1", "-x", "@a", " =1", "\u00a0=1", "\tx", "\r=1", "＝1", "'quoted", "007", "1e5", "1.50", "3/4", "2024-01-02", "TRUE", "123456789012", "5%",
		"MAR1", "SEPT2", "Jan-20", "1 Mar", "March 2020", "1:00 AM", "#N/A", "#REF!", "5€", "¥5", "１２３", "2020-01-02T10:00:00"}
	plain := []string{"ana@acme.test", "/a/*", "101", "0", "a,b", `say "x"`, "a;=1", "two\nlines", "1st", "may", "mark1", "#1 fan", "é", " x "}
	for i, text := range append(marked, plain...) {
		var out strings.Builder
		if err := newPrinter(&out).csv([]string{"a", "b"}, [][]string{{text, "end"}}); err != nil {
			t.Fatal(err)
		}
		want := text
		if i < len(marked) {
			want = "'" + text
		}
		rows, err := csv.NewReader(strings.NewReader(out.String())).ReadAll()
		if err != nil || len(rows) != 2 || rows[1][0] != want {
			t.Errorf("%q is written as %q, and %v", text, out.String(), err)
		}
	}
	if got := csvCell("a;=1"); got != `"a;=1"` {
		t.Errorf("a semicolon is bare in %s", got)
	}
}

func TestAProgressBarShowsHowFarItIs(t *testing.T) {
	bar := &progressBar{}
	if bar.picture(0) == bar.picture(1) {
		t.Error("one that does not know stands still")
	}
	bar.advance(0.25)
	if got := bar.picture(0); got != "[=====               ] 25%" {
		t.Errorf("got %s", got)
	}
}

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, syscall.ENOSPC }

func TestOutputThatIsLostIsAnError(t *testing.T) {
	var errs strings.Builder
	if code := Run(t.Context(), []string{"version"}, nil, fullDisk{}, &errs); code != exitError || !strings.Contains(errs.String(), "no space") {
		t.Errorf("it exits %d, with %q", code, errs.String())
	}
}
