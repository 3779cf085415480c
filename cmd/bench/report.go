package main

import (
	"fmt"
	"io"
	"math"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/open-policy-agent/opa/v1/version"
)

type column string

const (
	rateColumn    column = "per second"
	p50Column     column = "p50 ms"
	p99Column     column = "p99 ms"
	timeColumn    column = "ms"
	peakColumn    column = "peak MiB"
	bytesColumn   column = "bytes written"
	droppedColumn column = "log entries dropped"
)

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[len(sorted)/2] + sorted[(len(sorted)-1)/2]) / 2
}

// summary is the median of the rounds, except where that would hide the worst of them.
func (c column) summary(values []float64) float64 {
	switch c {
	case peakColumn:
		return slices.Max(values)
	case droppedColumn:
		sum := 0.0
		for _, value := range values {
			sum += value
		}
		return sum
	}
	return median(values)
}

func (c column) of(rounds []figures) (values []float64) {
	for _, found := range rounds {
		if value, measured := found[c]; measured {
			values = append(values, value)
		}
	}
	return values
}

func number(value float64) string {
	switch {
	case math.IsNaN(value):
		return "-"
	case value != 0 && value < 10:
		return strconv.FormatFloat(value, 'f', 2, 64)
	}
	return thousands(int(math.Round(value)))
}

func thousands(n int) string {
	if n < 1000 {
		return strconv.Itoa(n)
	}
	return fmt.Sprintf("%s,%03d", thousands(n/1000), n%1000)
}

func grouped(counts []int) (texts []any) {
	for _, n := range counts {
		texts = append(texts, thousands(n))
	}
	return texts
}

// report prints Markdown tables, which read as well on a terminal.
func (t *trial) report(out io.Writer) error {
	results := t.results
	table := func(title string, columns ...column) [][]string {
		rows := [][]string{{title}}
		for _, c := range columns {
			rows[0] = append(rows[0], string(c))
		}
		for _, m := range t.measurements {
			if len(columns[0].of(results[m])) == 0 {
				continue
			}
			row := []string{m.name}
			for _, c := range columns {
				if values := c.of(results[m]); len(values) > 0 {
					row = append(row, number(c.summary(values)))
				} else {
					row = append(row, "-")
				}
			}
			rows = append(rows, row)
		}
		return rows
	}
	verdicts := [][]string{{"Ratio", "median", "range", "target", "met"}}
	for _, bound := range t.targets {
		if len(results[bound.of]) > 0 && (bound.base == nil || len(results[bound.base]) > 0) {
			verdicts = append(verdicts, bound.judge(results))
		}
	}
	_, err := fmt.Fprintf(out, "%s/%s, %d processors, %s, OPA %s\n%s%s%s", runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), runtime.Version(), version.Version,
		markdown(table("Load", rateColumn, p50Column, p99Column, peakColumn, droppedColumn)),
		markdown(table("Operation", timeColumn, peakColumn, bytesColumn)), markdown(verdicts))
	return err
}

func (t target) judge(results map[*measurement][]figures) []string {
	values := t.column.of(results[t.of])
	for round, base := range t.column.of(results[t.base]) {
		values[round] /= base
	}
	value := t.column.summary(values)
	bound := fmt.Sprint("at least ", t.atLeast)
	met := value >= t.atLeast
	if t.most > 0 {
		bound = fmt.Sprint("at most ", t.most)
		met = value <= t.most
	}
	verdict := "NO"
	if met {
		verdict = "yes"
	}
	return []string{t.name, number(value), spread(values), bound, verdict}
}

func spread(values []float64) string {
	return number(slices.Min(values)) + " to " + number(slices.Max(values))
}

func markdown(rows [][]string) string {
	if len(rows) == 1 {
		return ""
	}
	widths := make([]int, len(rows[0]))
	rule := make([]string, len(rows[0]))
	for i := range widths {
		for _, row := range rows {
			widths[i] = max(widths[i], utf8.RuneCountInString(row[i]), 3)
		}
		rule[i] = strings.Repeat("-", widths[i]-1) + ":"
	}
	rule[0] = strings.Repeat("-", widths[0])
	var out strings.Builder
	for _, row := range slices.Insert(rows, 1, rule) {
		fmt.Fprintf(&out, "\n| %-*s |", widths[0], row[0])
		for i, cell := range row[1:] {
			fmt.Fprintf(&out, " %*s |", widths[i+1], cell)
		}
	}
	return out.String() + "\n"
}
