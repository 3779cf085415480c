package reference_test

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/storage"
	"github.com/open-policy-agent/opa/v1/storage/inmem"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
	"overrule/policies/engine"
	"overrule/policies/engine/explain"
	"overrule/policies/engine/reference"
)

// Each check in this file returns how the engine differs from the reference, or nil.

var (
	ctx = context.Background()
	// No answer may depend on how busy the machine is.
	limits = func() *policies.Limits {
		patient := policies.DefaultLimits()
		patient.Evaluation = time.Minute
		return &patient
	}()
)

const app = "app"

type owners = map[string]*policies.Owner

func readsAll(string) bool { return true }

func asSet(terms []*ast.Term) []byte { return policies.AppendJSON(nil, ast.NewSet(terms...)) }

func sameSet(a, b []*ast.Term) bool { return ast.NewSet(a...).Compare(ast.NewSet(b...)) == 0 }

// sameJSON takes 1 and 1.0 for one number, as Rego does. A set that is given both keeps either.
func sameJSON(a, b []byte) bool {
	first, firstErr := policies.ParseJSON(a)
	second, secondErr := policies.ParseJSON(b)
	return bytes.Equal(a, b) || (firstErr == nil && secondErr == nil && first.Compare(second) == 0)
}

func describe(workspace owners) string {
	var text strings.Builder
	for _, id := range slices.Sorted(maps.Keys(workspace)) {
		owner := workspace[id]
		fmt.Fprintf(&text, "=== %s %s labels %v selectors %v\ndata %s\n", owner, owner.Enforcement, owner.Labels, owner.Selectors, owner.Data.Value())
		for _, grant := range owner.Grants {
			fmt.Fprintf(&text, "grant %s until %v\n", grant.Name, grant.ExpiresAt)
		}
		for _, module := range slices.Concat(owner.Modules, owner.Metadata) {
			fmt.Fprintf(&text, "--- %s\n%s\n", module.Path, module.Source)
		}
	}
	return text.String()
}

func checkEnforced(got *engine.Decision, want *reference.Decision) error {
	if got.Reason != want.Reason || len(got.Layers) != len(want.Layers) {
		return fmt.Errorf("%s The reference has %s, from %v", got.Summary(readsAll), want.Reason, want.Layers)
	}
	for i, wanted := range want.Layers {
		layer := &got.Layers[i]
		if layer.ID != wanted.ID || layer.Verdict != wanted.Enforced.Verdict || !sameSet(layer.Enforced, wanted.Enforced.Decisions) {
			return fmt.Errorf("%s enforces %s %v %v, and in the reference %v", layer.Owner, layer.Verdict, layer.Enforced, layer.Problems, wanted)
		}
	}
	return nil
}

func checkDecision(got *engine.Decision, want *reference.Decision) error {
	if err := checkEnforced(got, want); err != nil {
		return err
	}
	notifications := want.Notifications
	for i, wanted := range want.Layers {
		layer := &got.Layers[i]
		if layer.MonitoredVerdict != wanted.Monitored.Verdict || !sameSet(layer.Monitored, wanted.Monitored.Decisions) {
			return fmt.Errorf("%s monitors %s %v %v, and in the reference %v", layer.Owner, layer.MonitoredVerdict, layer.Monitored, layer.Problems, wanted.Monitored)
		}
		for _, decision := range slices.Concat(wanted.Enforced.Decisions, wanted.Monitored.Decisions) {
			items, _ := policies.Items(policies.Field(decision.Value, "notify"))
			notifications = slices.Concat(notifications, items)
		}
	}
	response, err := policies.ParseJSON(got.AppendResponse(nil, readsAll))
	if err != nil {
		return fmt.Errorf("the response is not JSON: %w", err)
	}
	outcome := policies.Field(response, "outcome")
	if hasErrors := policies.Field(outcome, "errors") != nil; hasErrors != want.HasErrors {
		return fmt.Errorf("the response is %s, but the reference has errors: %t", response, want.HasErrors)
	}
	notified := policies.AppendJSON(nil, policies.Field(outcome, "notifications"))
	if !sameJSON(notified, asSet(notifications)) {
		return fmt.Errorf("the notifications are %s, and in the reference %s", notified, asSet(notifications))
	}
	return nil
}

// decisionsOf returns what one rule added. Each generated rule puts its own title in its decisions.
func decisionsOf(title string, layer reference.Layer) (decisions []*ast.Term) {
	for _, decision := range slices.Concat(layer.Enforced.Decisions, layer.Monitored.Decisions) {
		if policies.Field(decision.Value, "rule") == ast.String(title) {
			decisions = append(decisions, decision)
		}
	}
	return decisions
}

func hasFailed(layer reference.Layer) bool {
	return layer.Enforced.Verdict == policies.Failed || layer.Monitored.Verdict == policies.Failed
}

// checkExplanation also counts the statuses that it checked. without decides again, less some exceptions.
func checkExplanation(got *engine.Decision, want *reference.Decision, without func(...string) *reference.Decision, seen tally) error {
	for i, wanted := range want.Layers {
		layer := &got.Layers[i]
		rules, problems := got.Explain(ctx, layer)
		if hasFailed(wanted) {
			if len(problems) == 0 {
				return fmt.Errorf("%s fails, and its explanation has no problem", layer.Owner)
			}
			continue
		}
		explained := 0
		for _, rule := range rules {
			seen["rules "+string(rule.Status)]++
			decisions := decisionsOf(*rule.Title, wanted)
			explained += len(decisions)
			err := checkRule(rule, decisions, func(names ...string) reference.Layer { return without(names...).Layers[i] })
			if err != nil {
				return fmt.Errorf("the rule %s of %s is explained as %s %v %v, but %w", *rule.Title, layer.Owner, rule.Status, rule.Results, rule.Waivers, err)
			}
			if stop := got.StoppedAt(ctx, layer, rule); stop != nil && rule.Status == explain.Fired {
				return fmt.Errorf("the rule %s fired, yet stopped at %s", *rule.Title, stop.Source)
			}
		}
		if decided := len(wanted.Enforced.Decisions) + len(wanted.Monitored.Decisions); explained != decided {
			return fmt.Errorf("the rules of %s explain %d of its %d decisions", layer.Owner, explained, decided)
		}
	}
	return checkTellings(got)
}

func checkRule(rule *explain.RuleOutcome, decisions []*ast.Term, without func(...string) reference.Layer) error {
	var results []*ast.Term
	for _, result := range rule.Results {
		results = append(results, ast.NewTerm(result.Value))
	}
	fired := rule.Status == explain.Fired
	if fired != (len(decisions) > 0) || (fired && !sameSet(results, decisions)) {
		return fmt.Errorf("in the reference it adds %v", decisions)
	}
	if rule.Status == explain.Errored {
		return nil
	}
	// Of a rule that fired, an exception can waive only a further denial.
	addsMore := func(layer reference.Layer) bool {
		added := decisionsOf(*rule.Title, layer)
		return (!fired && len(added) > 0) || denialsAmong(added) > denialsAmong(decisions)
	}
	// Features may declare an exception by any name that is in the data.
	names := slices.Compact(slices.Sorted(slices.Values(slices.Concat(exceptionNames, rule.Waivers))))
	var waivers []string
	for _, name := range names {
		layer := without(name)
		if hasFailed(layer) {
			return nil // the reference cannot run one rule by itself
		}
		if addsMore(layer) {
			waivers = append(waivers, name)
		}
	}
	if len(waivers) > 0 && !slices.Equal(waivers, rule.Waivers) {
		return fmt.Errorf("in the reference it is waived by %v", waivers)
	}
	if len(waivers) == 0 && len(rule.Waivers) > 0 {
		if layer := without(names...); !hasFailed(layer) && !addsMore(layer) {
			return fmt.Errorf("in the reference no exception waives it: %v", layer)
		}
	}
	return nil
}

func denialsAmong(decisions []*ast.Term) (count int) {
	for _, decision := range decisions {
		if verdict, _ := policies.Judge(decision.Value); verdict == policies.Deny {
			count++
		}
	}
	return count
}

// stockOPA is a system's bundle, loaded as an agent loads it.
type stockOPA struct {
	compiler *ast.Compiler
	store    storage.Store
}

func loadBundle(graph *engine.Graph) (*stockOPA, error) {
	contents, _ := graph.Export(ctx, graph.Systems.Get(app))
	modules := map[string]*ast.Module{}
	for _, file := range contents.Files {
		module, err := ast.ParseModuleWithOpts(file.Path, file.Source, ast.ParserOptions{RegoVersion: file.Version})
		if err != nil {
			return nil, fmt.Errorf("OPA cannot read the bundle: %w", err)
		}
		modules[file.Path] = module
	}
	var data map[string]any
	if err := policies.DecodeJSON(policies.AppendJSON(nil, contents.Data.Value()), &data); err != nil {
		return nil, err
	}
	opa := &stockOPA{compiler: ast.NewCompiler().WithEnablePrintStatements(true), store: inmem.NewFromObject(data)}
	transaction := storage.NewTransactionOrDie(ctx, opa.store)
	defer opa.store.Abort(ctx, transaction)
	opa.compiler.WithPathConflictsCheck(storage.NonEmpty(ctx, opa.store, transaction)).Compile(modules)
	if opa.compiler.Failed() {
		return nil, fmt.Errorf("OPA cannot compile the bundle: %w", opa.compiler.Errors)
	}
	return opa, nil
}

var mainQuery = ast.MustParseBody("data.main.main = response")

// check wants the engine's response. Where anything fails, stock OPA gives none at all, and it is enough that it does not allow more.
func (o *stockOPA) check(got *engine.Decision, want *reference.Decision) error {
	transaction := storage.NewTransactionOrDie(ctx, o.store)
	defer o.store.Abort(ctx, transaction)
	results, err := topdown.NewQuery(mainQuery).WithCompiler(o.compiler).WithStore(o.store).WithTransaction(transaction).
		WithInput(ast.NewTerm(got.Request)).WithTime(got.At).Run(ctx)
	var response ast.Value
	if err == nil && len(results) == 1 {
		response = results[0]["response"].Value
	}
	if want.HasErrors {
		if policies.Field(response, "allowed") == ast.Boolean(true) && want.Reason != policies.AllowedByRule {
			return fmt.Errorf("the bundle allows what the reference refuses as %s", want.Reason)
		}
		return nil
	}
	served := got.AppendResponse(nil, readsAll)
	if response == nil || !sameJSON(policies.AppendJSON(nil, response), served) {
		return fmt.Errorf("the bundle gives %v (error: %v), and the server %s", response, err, served) //nolint:errorlint // err may be nil
	}
	return nil
}

// tally counts what a run has come across, so that a test can tell that it tried enough.
type tally map[string]int

func (t tally) add(other tally) {
	for name, count := range other {
		t[name] += count
	}
}

func (t tally) String() string {
	var text strings.Builder
	for _, name := range slices.Sorted(maps.Keys(t)) {
		fmt.Fprintf(&text, "\n%9d %s", t[name], name)
	}
	return text.String()
}
