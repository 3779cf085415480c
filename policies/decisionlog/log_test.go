package decisionlog

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"overrule/policies"
	"overrule/policies/engine"
)

// stuckStore is a disk that hangs, and then fails.
type stuckStore struct {
	Store
	released chan struct{}
}

func (s stuckStore) Append(context.Context, []Block, []Mark) error {
	<-s.released
	return errors.New("the disk is full")
}

func (stuckStore) Trim(context.Context, time.Time, int64) error { return nil }

func TestALogThatCannotKeepUpCountsWhatItDrops(t *testing.T) {
	owners := map[string]*policies.Owner{"app": policies.NewOwner(policies.System, "app")}
	graph, _ := engine.NewGraph(new(policies.DefaultLimits())).Next(t.Context(), owners)
	entry := Entry{ID: "x", Graph: graph, Size: 1 << 20, Decision: graph.Decide(t.Context(), graph.Systems.Get("app"), nil, time.Now())}
	store := stuckStore{released: make(chan struct{})}
	log := Open(store, Retention{time.Hour, 1 << 20}, slog.New(slog.DiscardHandler))
	const decisions = 1000
	for range decisions {
		log.Add(entry)
	}
	if log.Dropped() == 0 {
		t.Error("the queue has no bound")
	}
	close(store.released)
	log.Close()
	if log.Written() != 0 || log.Dropped() != decisions {
		t.Errorf("written %d, dropped %d", log.Written(), log.Dropped())
	}
}

func TestAPanicInFindingWaiversStillLeavesARecord(t *testing.T) {
	owners := map[string]*policies.Owner{"app": policies.NewOwner(policies.System, "app")}
	graph, _ := engine.NewGraph(new(policies.DefaultLimits())).Next(t.Context(), owners)
	whole := graph.Decide(t.Context(), graph.Systems.Get("app"), nil, time.Now())
	withoutDocuments := &engine.Decision{System: whole.System, Request: whole.Request, Reason: whole.Reason, Layers: whole.Layers}
	var record Record
	(&Entry{ID: "x", Graph: graph, Decision: withoutDocuments}).record(t.Context(), &record)
	if record.ID != "x" || record.Reason != whole.Reason {
		t.Errorf("the record is %+v", record)
	}
}

func FuzzRecords(f *testing.F) {
	f.Add((&Record{ID: "i", System: "s", Time: time.Now(), Stacks: []StackVerdict{{"k", policies.Deny, policies.Allow}}, Masked: []string{"/input"}, Input: []byte("{}")}).appendTo(nil))
	f.Fuzz(func(t *testing.T, block []byte) {
		records, _ := decodeRecords(block)
		for _, record := range records {
			record.MaskedInput()
			if again, err := decodeRecords(record.appendTo(nil)); err != nil || !reflect.DeepEqual(again, []*Record{record}) {
				t.Fatalf("%+v did not read back: %v", record, err)
			}
		}
	})
}

func FuzzMask(f *testing.F) {
	f.Add(`{"a": [{"b/c": "secret"}], "d": "secret"}`, `"/input/a/0/b~1c"`)
	f.Add(`{"a": 1}`, `{"op": "upsert", "path": "/input/b/c", "value": null}`)
	f.Fuzz(func(t *testing.T, inputText, ruleText string) {
		input, _ := policies.ParseJSON([]byte(inputText))
		rule, _ := policies.ParseJSON([]byte(ruleText))
		m, valid := parseMask(rule)
		if !valid {
			return
		}
		before := policies.Text(input)
		e := &event{record: &Record{}, input: input}
		e.apply([]mask{m})
		if policies.Text(input) != before {
			t.Fatal("masking changed the request itself")
		}
		if policies.Text(e.input) != before && len(e.record.MaskedInput()) == 0 {
			t.Fatal("the input was changed, and the record does not say so")
		}
	})
}

func TestOneSystemCannotFillTheQueue(t *testing.T) {
	owners := map[string]*policies.Owner{"loud": policies.NewOwner(policies.System, "loud"), "quiet": policies.NewOwner(policies.System, "quiet")}
	graph, _ := engine.NewGraph(new(policies.DefaultLimits())).Next(t.Context(), owners)
	log := &Log{reserveUsed: map[string]int{}, recorder: newRecorder()} // with no writer
	add := func(system string, size, times int) {
		entry := Entry{Size: size, Decision: graph.Decide(t.Context(), graph.Systems.Get(system), nil, time.Now())}
		for range times {
			log.Add(entry)
		}
	}
	add("loud", 1<<20, 1000)
	dropped := log.Dropped()
	add("quiet", 100, 5000)
	if dropped == 0 || log.Dropped() != dropped {
		t.Errorf("%d of the one were dropped, and %d of the other", dropped, log.Dropped()-dropped)
	}
}

func TestOnlyTheSystemWhoseLaneHasABacklogMakesWayForIt(t *testing.T) {
	owners := map[string]*policies.Owner{"busy": policies.NewOwner(policies.System, "busy")}
	graph, _ := engine.NewGraph(new(policies.DefaultLimits())).Next(t.Context(), owners)
	entry := Entry{Graph: graph, Decision: graph.Decide(t.Context(), graph.Systems.Get("busy"), nil, time.Now())}
	r := newRecorder()
	lane := r.openLane("busy")
	lane.add(entry) // as if under way, so that nothing empties the lane
	r.recordAll(t.Context(), slices.Repeat([]Entry{entry}, backlog))
	if !r.isBehindWith("busy") || r.isBehindWith("other") {
		t.Error("the backlog was not put down to its system alone")
	}
	r.runLane(t.Context(), lane)
	if r.isBehindWith("busy") {
		t.Error("an empty lane counts as a backlog")
	}
}

func TestLookingForCopiesFirstMissesNone(t *testing.T) {
	graph, _ := engine.NewGraph(new(policies.DefaultLimits())).Next(t.Context(), map[string]*policies.Owner{"app": policies.NewOwner(policies.System, "app")})
	secrets := []string{`"plain-secret"`, `"a\"b\\c\n"`, `"é<&>\u007f\u2028"`, `"ab"`, `12345`, `"Bearer inner-token"`, `{"4111": "value"}`}
	changed := 0
	for _, secret := range secrets {
		for _, other := range append(secrets, `"x inner-token y"`, `"is a\"b\\c\n"`, `"\"ab\""`, `9123456`, `"é\\u003c\\u0026\\u003e\u007f\\u2028"`) {
			for _, shape := range [][2]string{{other, "1"}, {"1", other}} {
				masked := func(isParsed bool) string {
					input, _ := policies.ParseJSON([]byte(`{"jwt": ` + secret + `, "other": ` + shape[0] + `}`))
					result, _ := policies.ParseJSON([]byte(`{"message": ` + shape[1] + `}`))
					e := &event{record: &Record{Response: policies.AppendJSON(nil, result)}, graph: graph, system: graph.Systems.Get("app"), input: input}
					if isParsed {
						e.parseResult() // after which every copy is looked for by rebuilding
					}
					e.finish(t.Context())
					return fmt.Sprint(string(e.record.Input), string(e.record.Response), e.record.Masked)
				}
				if got, want := masked(false), masked(true); got != want {
					t.Errorf("got  %s\nwant %s", got, want)
				} else if strings.Contains(got, redacted) {
					changed++
				}
			}
		}
	}
	if changed < 20 {
		t.Errorf("only %d events had a copy", changed)
	}
}
