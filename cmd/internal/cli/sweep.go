package cli

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"overrule/policies"
)

const sweepFields = impactFields + ` changedSubjects bySubject { system subject ` + countFields + ` }`

func (a *app) describeSweeps(p *preview) {
	if p.Sweep == nil {
		return
	}
	a.out.line("\n%s decided %s both ways: %s.", bold("Sweep:"), count(p.Sweep.Replayed, "request"), p.Sweep.String())
	if len(p.Sweep.SystemsWithoutEvidence) > 0 {
		a.out.line("  %s", yellow("Nothing was swept for "+listFirstFew(p.Sweep.SystemsWithoutEvidence)+"."))
	}
	a.describeSweep(p.Sweep)
	if beyond := p.SweepBeyond; beyond.counts != (counts{}) || (p.Sweep.Complete && !beyond.Complete) {
		a.out.line("\n%s with the other names that groups, bindings and roles use, decided %s: %s.", bold("Beyond the model:"), count(beyond.Replayed, "request"), beyond.String())
		a.describeSweep(beyond)
	}
	a.out.line("  %s", dim("A sweep asks about the names in the models, with nothing else in a request but any --context."))
}

func (a *app) describeSweep(sweep *impact) {
	for _, gap := range sweep.Gaps {
		a.out.line("  %s", yellow(gap))
	}
	a.describeChanged(sweep)
}

// withSweepsOf adds a preview's sweeps, if it has any, to the answer of the change that followed.
func withSweepsOf(previewed, applied json.RawMessage) json.RawMessage {
	from, _ := policies.Decode[map[string]json.RawMessage](previewed) // it is nil if there was no preview
	if from["sweep"] == nil {
		return applied
	}
	fields, _ := policies.Decode[map[string]json.RawMessage](applied) // it has been read once already
	fields["sweep"] = from["sweep"]
	fields["sweepBeyond"] = from["sweepBeyond"]
	return policies.Encode(fields)
}

// objectToNewAccess also counts what was replayed, which may hold requests that no model names.
func (g *gate) objectToNewAccess(p *preview) string {
	if !g.noNewAccess {
		return ""
	}
	swept := p.Sweep.NewlyAllowed + p.SweepBeyond.NewlyAllowed
	gaps := slices.Compact(slices.Concat(p.Sweep.Gaps, p.SweepBeyond.Gaps))
	switch {
	case swept > 0:
		return fmt.Sprintf("%s would become allowed, and --no-new-access allows none", count(swept, "request"))
	case p.Impact.NewlyAllowed > 0:
		return fmt.Sprintf("%s would become allowed, and --no-new-access allows none", count(p.Impact.NewlyAllowed, "replayed request"))
	case len(gaps) > 0:
		return "the sweep did not finish, so --no-new-access cannot be vouched for. " + strings.Join(gaps, " ")
	case !p.Impact.Complete:
		return cannotVouch("--no-new-access", p.Impact)
	case g.strict && g.lackOfModel(p.Sweep) != nil:
		return "with no evidence, --strict cannot vouch for --no-new-access"
	}
	return ""
}

// lackOfModel returns a warning if --no-new-access would pass a system of which nothing was swept, and otherwise nil.
func (g *gate) lackOfModel(sweep *impact) *problem {
	if !g.noNewAccess || sweep == nil || !sweep.Complete || len(sweep.SystemsWithoutEvidence) == 0 {
		return nil
	}
	return g.noEvidence(fmt.Sprintf("there is no evidence for %s: the object model lacks subjects, actions or resources, "+
		"so --no-new-access had nothing to sweep", listFirstFew(sweep.SystemsWithoutEvidence)))
}
