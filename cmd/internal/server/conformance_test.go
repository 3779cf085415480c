package server_test

import (
	"slices"
	"testing"

	"overrule/cmd/internal/apitest"
)

const wholeExplanation = `explanation { system { ...outcome } stacks { stack { id } ...outcome } }`

const outcomeFragment = `fragment outcome on Outcome {
	verdict decisive overruled entz
	rules(status: null) { status enforced results { value } stoppedAt { source } waivedBy { name } }
}`

func TestRecordedDecisions(t *testing.T) {
	for _, recording := range apitest.Recordings(t, "testdata/conformance") {
		t.Run(recording.Name, func(t *testing.T) {
			s := start(t)
			s.Apply(recording.Files)
			s.Apply(recording.Files).Get("changes").Is(`[]`)
			// What is exported must be the same workspace, and is checked by the same recording.
			exported := Files{}
			for _, file := range s.Query(`{ files { path content } }`).Get("files").Items() {
				exported[file.Get("path").String()] = file.Get("content").String()
			}
			s.Apply(exported).Get("changes").Is(`[]`)
			copied := start(t)
			copied.Apply(exported)
			copied = copied.restart()

			for _, request := range recording.Requests {
				request.Check(copied.Post("/systems/"+request.System+"/v1/data/main/main", request.Body()).Expect(200).JSON().Get("result"))

				decision := s.Query(`query($system: ID!, $input: JSON!) {
					decide(system: $system, input: $input) { allowed entz reason response `+wholeExplanation+` } } `+outcomeFragment,
					Vars{"system": request.System, "input": request.Input}).Get("decide")
				request.Check(decision.Get("response"))
				checkExplanation(t, decision)
			}
		})
	}
}

// checkExplanation holds the tree against the response: the rules that fired must add up to it.
func checkExplanation(t *testing.T, decision apitest.JSON) {
	t.Helper()
	response := decision.Get("response")
	decision.Get("allowed").Is(response.Get("allowed").String())
	decision.Get("entz").Is(response.Get("entz").String())
	fired := map[string][]string{}
	decisive := 0
	for _, outcome := range append(decision.Get("explanation.stacks").Items(), decision.Get("explanation.system")) {
		if outcome.Get("decisive").Value == true {
			decisive++
		}
		for _, rule := range outcome.Get("rules").Items() {
			status := rule.Get("status").String()
			stopped := rule.Get("stoppedAt").Value != nil
			waived := len(rule.Get("waivedBy").Items()) > 0
			if (status == "FIRED") == stopped || (status == "WAIVED") != waived {
				t.Errorf("a rule disagrees with its status: %s", rule)
			}
			if status != "FIRED" {
				continue
			}
			set := "monitored"
			if rule.Get("enforced").Value == true {
				set = "enforced"
			}
			for _, result := range rule.Get("results").Items() {
				fired[set] = append(fired[set], result.Get("value").String())
			}
		}
	}
	for _, set := range []string{"enforced", "monitored"} {
		var want []string
		for _, item := range response.Get("outcome." + set).Items() {
			want = append(want, item.String())
		}
		slices.Sort(want)
		slices.Sort(fired[set])
		if !slices.Equal(slices.Compact(fired[set]), slices.Compact(want)) {
			t.Errorf("the %s rules that fired gave %v, but the response has %v", set, fired[set], want)
		}
	}
	if (decisive == 0) != (decision.Get("reason").String() == "NO_RULE_MATCHED") {
		t.Errorf("%d outcomes are decisive in %s", decisive, decision)
	}
}
