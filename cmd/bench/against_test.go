package main

import (
	"context"
	"fmt"
	"io"
	"testing"
)

func TestTwoBinariesTakeTurnsAndAreComparedByTime(t *testing.T) {
	var order string
	trialOf := func(name string, rate, milliseconds float64) *trial {
		finding := func(found figures) func(context.Context) (figures, error) {
			return func(context.Context) (figures, error) {
				order += name
				return found, nil
			}
		}
		rows := []*measurement{{"load", finding(figures{rateColumn: rate})}, {"edit", finding(figures{timeColumn: milliseconds})}, {"skipped", nil}}
		return &trial{measurements: rows, results: map[*measurement][]figures{}}
	}
	ours, theirs := trialOf("a", 200, 3), trialOf("b", 100, 2)
	l := &lab{options: options{rounds: 2, only: "load|edit"}, progress: io.Discard}

	if err := l.measureInTurn(t.Context(), ours, theirs); err != nil {
		t.Fatal(err)
	}

	got := fmt.Sprint(order, ours.against(theirs)[1:])
	if want := "ababbaba[[load 0.50 0.50 to 0.50] [edit 1.50 1.50 to 1.50]]"; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}
