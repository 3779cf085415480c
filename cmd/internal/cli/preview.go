package cli

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/spf13/pflag"

	"overrule/cmd/internal/client"
	"overrule/policies"
)

const countFields = `newlyDenied newlyAllowed entzChanged`

const impactFields = `replayed skipped complete gaps systemsWithoutEvidence changesWithoutEvidence ` + countFields + `
	bySystem { system replayed ` + countFields + ` }
	byRule { owner title starts changes ` + locationFields + ` ` + countFields + ` }
	samples { system input effect before { summary entz } after { summary entz } }`

const previewQuery = `query($changes: [ChangeInput!]!, $requests: [DecisionRequest!], $recent: Int!, $budget: Float, $diff: Boolean!,
	$unchanged: Boolean!, $matching: String, $source: String, $proposal: Boolean!, $sweep: Boolean!, $context: JSON) {
	revision
	previewChanges(changes: $changes, requests: $requests, recent: $recent, budgetSeconds: $budget, samples: 3, testUnchanged: $unchanged, testsMatching: $matching, asSource: $source, asProposal: $proposal) {
		` + problemFields + ` ` + changeFields + `
		coverage { stack entering leaving }
		testsComplete ` + testFields + `
		impact { ` + impactFields + ` }
		sweep(context: $context) @include(if: $sweep) { ...sweep }
		sweepBeyond(context: $context) @include(if: $sweep) { ...sweep }
	}
}
fragment sweep on Impact { ` + sweepFields + ` }`

type previewOptions struct {
	diff     bool
	recent   int
	budget   time.Duration
	requests string
	asSource string
	propose  bool
	sweep    bool
	context  string

	testUnchanged bool
	testsMatching string
}

func (o *previewOptions) register(flags *pflag.FlagSet) {
	flags.IntVar(&o.recent, "replay", 10_000, "replay the latest `N` logged decisions of the affected systems")
	flags.Var(periodFlag{&o.budget}, "budget", "how long tests and replay may take (default 10s), and then each sweep (default: what the server allows a request)")
	flags.StringVar(&o.requests, "requests", "", "also decide the requests in this `file`: a list of {system, input}")
}

type counts struct{ NewlyDenied, NewlyAllowed, EntzChanged int }

func (c counts) String() string {
	var parts []string
	add := func(n int, effect string) {
		if n > 0 {
			parts = append(parts, fmt.Sprintf("%d %s", n, effect))
		}
	}
	add(c.NewlyDenied, "allowed → denied")
	add(c.NewlyAllowed, "denied → allowed")
	add(c.EntzChanged, "with other entitlements")
	if len(parts) == 0 {
		return "none would change"
	}
	return strings.Join(parts, ", ")
}

type preview struct {
	payload
	Coverage []struct {
		Stack             string
		Entering, Leaving []string
	}
	Tests         []testReport
	TestsComplete bool
	Impact        *impact
	// These are nil unless they were asked for.
	Sweep, SweepBeyond *impact
}

type impact struct {
	counts
	Replayed, Skipped                              int
	Complete                                       bool
	SystemsWithoutEvidence, ChangesWithoutEvidence []string
	BySystem                                       []struct {
		counts
		System string
	}
	Gaps            []string
	ChangedSubjects int
	BySubject       []struct {
		counts
		System, Subject string
	}
	ByRule []struct {
		counts
		Owner, Title    string
		Starts, Changes bool
		Location        location
	}
	Samples []struct {
		System, Effect string
		Input          json.RawMessage
		Before, After  struct {
			Summary string
			Entz    json.RawMessage
		}
	}
}

func (a *app) preview(ctx context.Context, c *client.Client, changes []client.Variables, o *previewOptions) (_ client.Answer[preview], revision int, err error) {
	variables := client.Variables{"changes": changes, "recent": o.recent, "sweep": o.sweep, "diff": o.diff, "unchanged": o.testUnchanged, "matching": o.testsMatching, "source": orNil(o.asSource), "proposal": o.propose}
	if o.budget != 0 {
		variables["budget"] = o.budget.Seconds()
	}
	variables["context"], err = a.readContext(o.context)
	if err != nil {
		return client.Answer[preview]{}, 0, err
	}
	if o.requests != "" {
		requests, err := a.readRequests(o.requests)
		if err != nil {
			return client.Answer[preview]{}, 0, err
		}
		variables["requests"] = rawJSON(requests)
	}
	done := a.err.progress("Trying the changes")
	defer done()
	data, err := client.Data[struct {
		Revision       int
		PreviewChanges client.Answer[preview]
	}](ctx, c, previewQuery, variables)
	if o.asSource == "" {
		mentionAsSource(&data.PreviewChanges.Value.payload)
	}
	return data.PreviewChanges, data.Revision, err
}

// readRequests checks their shape here, since the server could not name the file.
func (a *app) readRequests(file string) (ast.Value, error) {
	value, err := a.readValue(file)
	if err != nil {
		return nil, err
	}
	requests, isList := policies.Items(value)
	if !isList {
		requests = []*ast.Term{ast.NewTerm(value)} // GraphQL takes one for a list of one
	}
	for i, request := range requests {
		if keys := policies.NewDocument(request.Value).Keys(); !slices.Equal(keys, []string{"input", "system"}) {
			return nil, fmt.Errorf(`%s: request %d must have the keys "system" and "input", and has %q`, file, i+1, keys)
		}
	}
	return value, nil
}

const mostListed = 10

func listFirstFew(ids []string) string {
	if len(ids) > mostListed {
		return fmt.Sprintf("%s and %d more", strings.Join(ids[:mostListed], ", "), len(ids)-mostListed)
	}
	return strings.Join(ids, ", ")
}

func (a *app) describePreview(p *preview, in *folders) {
	if len(p.Coverage) > 0 {
		a.out.line("\n%s", bold("Coverage"))
	}
	for _, change := range p.Coverage {
		if len(change.Entering) > 0 {
			a.out.line("  stack %s would apply to %s", change.Stack, listFirstFew(change.Entering))
		}
		if len(change.Leaving) > 0 {
			a.out.line("  stack %s would stop applying to %s", change.Stack, listFirstFew(change.Leaving))
		}
	}
	if len(p.Tests) > 0 {
		a.out.line("")
		a.describeTests(p.Tests, in, false)
	}
	if len(p.Changes) > 0 || p.Impact.Replayed > 0 {
		a.describeImpact(p.Impact)
	}
	a.describeSweeps(p)
}

func (a *app) describeImpact(i *impact) {
	if i.Replayed+i.Skipped == 0 && i.Complete {
		a.out.line("\n%s unknown. The log has no decisions of the affected systems; `apply --requests` can supply some.", bold("Impact:"))
		return
	}
	a.out.line("\n%s replayed %s: %s.", bold("Impact:"), count(i.Replayed, "decision"), i.String())
	if i.Skipped > 0 {
		a.out.line("  Skipped %d, which may need a value that the log masked.", i.Skipped)
	}
	if len(i.SystemsWithoutEvidence) > 0 {
		a.out.line("  %s", yellow("Nothing was replayed for "+listFirstFew(i.SystemsWithoutEvidence)+"."))
	}
	for _, gap := range i.Gaps {
		a.out.line("  %s", yellow(gap))
	}
	a.describeChanged(i)
}

// describeChanged shows where, for whom and why decisions change.
func (a *app) describeChanged(i *impact) {
	for _, system := range i.BySystem[:min(len(i.BySystem), mostListed)] {
		a.out.line("  system %s: %s", system.System, system.String())
	}
	a.sayRest(len(i.BySystem), "system")
	for _, subject := range i.BySubject[:min(len(i.BySubject), mostListed)] {
		a.out.line("  subject %s on %s: %s", subject.Subject, subject.System, subject.String())
	}
	a.sayRest(i.ChangedSubjects, "subject")
	for _, rule := range i.ByRule[:min(len(i.ByRule), mostListed)] {
		change := "stops firing"
		if rule.Changes {
			change = "fires differently"
		} else if rule.Starts {
			change = "starts firing"
		}
		a.out.line("  rule %s %s: %s", strings.TrimSpace(rule.Title+" ("+rule.Location.String()+")"), change, rule.String())
	}
	a.sayRest(len(i.ByRule), "rule")
	for _, sample := range i.Samples {
		a.out.line("  For example, on %s: %s", sample.System, string(sample.Input))
		if sample.Effect == "ENTZ_CHANGED" {
			sample.Before.Summary = string(sample.Before.Entz)
			sample.After.Summary = string(sample.After.Entz)
		}
		a.out.line("    %s %s\n    %s %s", dim("before:"), sample.Before.Summary, dim("after: "), sample.After.Summary)
	}
}

func (a *app) sayRest(inAll int, noun string) {
	if inAll > mostListed {
		a.out.line("  and %s", count(inAll-mostListed, "more "+noun))
	}
}
