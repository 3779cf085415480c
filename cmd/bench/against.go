package main

import (
	"context"
	"fmt"
	"io"
	"os/exec"
)

// measureAgainst alternates this clone's binary with another. Figures from
// separate runs will not do, since a shared machine's speed changes by the minute.
func (l *lab) measureAgainst(ctx context.Context, out io.Writer) error {
	options := l.options
	options.profiles = ""
	other, err := newLab(options, l.progress)
	if err != nil {
		return err
	}
	defer other.close()
	other.binary, err = exec.LookPath(l.against)
	if err != nil {
		return fmt.Errorf("-against: %w", err)
	}
	ours, theirs := l.newTrial(), other.newTrial()
	if err := l.measureInTurn(ctx, ours, theirs); err != nil {
		return err
	}
	if err := ours.report(out); err != nil {
		return err
	}
	_, err = io.WriteString(out, markdown(ours.against(theirs)))
	return err
}

// against gives each row's time as a multiple of another trial's, so that less is better in all.
func (t *trial) against(other *trial) [][]string {
	rows := [][]string{{"Time, against the other binary", "median", "range"}}
	for row, m := range t.measurements {
		var ratios []float64
		for round, theirs := range other.results[other.measurements[row]] {
			ratios = append(ratios, t.results[m][round].millisecondsEach()/theirs.millisecondsEach())
		}
		if len(ratios) > 0 {
			rows = append(rows, []string{m.name, number(median(ratios)), spread(ratios)})
		}
	}
	return rows
}

func (f figures) millisecondsEach() float64 {
	if rate, isLoad := f[rateColumn]; isLoad {
		return 1000 / rate
	}
	return f[timeColumn]
}
