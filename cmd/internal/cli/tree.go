package cli

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"
)

type decision struct {
	Allowed         bool
	Reason, Summary string
	Entz            json.RawMessage
	Remedies        []struct {
		Summary        string
		ViewerCanApply bool
	}
	Explanation *struct {
		System        outcome
		Stacks        []outcome
		SkippedStacks []struct {
			Stack   named
			Summary string
		}
	}
}

type named struct{ ID, Enforcement string }

type outcome struct {
	System, Stack             *named
	MatchedLabels             []label
	Verdict, MonitoredVerdict string
	Decisive, Overruled       bool
	Problems                  []problem
	Rules, ClosestRules       []ruleOutcome
}

type ruleOutcome struct {
	Title, Status, Summary string
	Steps                  []step
	Enforced               bool
	Location               location
	Results                []struct {
		Verdict, Message string
		Entz             json.RawMessage
	}
	StoppedAt *struct {
		Source   string
		Location location
	}
	WaivedBy []struct {
		Name, Reason, GrantedBy string
		ExpiresAt               *time.Time
	}
}

// branch is one line of the tree, and the lines under it.
type branch struct {
	parts    []painted
	branches []branch
}

func leaf(parts ...painted) branch { return branch{parts: parts} }

func plain(text string) painted { return painted{text: text} }

func (p *printer) tree(branches []branch, indent string) {
	for i, b := range branches {
		fork := "├─"
		below := "│  "
		if i == len(branches)-1 {
			fork = "└─"
			below = "   "
		}
		format := "%s"
		args := []any{dim(indent + fork)}
		for _, part := range b.parts {
			if part.text != "" {
				format += " %s"
				args = append(args, part)
			}
		}
		p.line(format, args...)
		p.tree(b.branches, indent+below)
	}
}

var (
	verdictColours = map[string]string{"ALLOW": "1;32", "DENY": "1;31", "ERROR": "1;31", "ABSTAIN": "2"}
	statusColours  = map[string]string{"FIRED": "1", "WAIVED": "33", "ERROR": "1;31", "NOT_FIRED": "2"}
)

func verdict(name string) painted { return painted{verdictColours[name], name} }

// hasRuleToShow is false of a denial with no rule that could have allowed it. The cause may then be a stack that did not apply.
func (d *decision) hasRuleToShow() bool {
	hasRule := func(o outcome) bool { return len(o.Rules)+len(o.ClosestRules) > 0 }
	return d.Reason != "NO_RULE_MATCHED" || hasRule(d.Explanation.System) || slices.ContainsFunc(d.Explanation.Stacks, hasRule)
}

func (p *printer) decision(d *decision, withSteps bool) {
	answer := red("DENIED")
	if d.Allowed {
		answer = green("ALLOWED")
	}
	p.line("%s  %s", answer, d.Summary)
	if string(d.Entz) != "[]" {
		p.line("%s %s", dim("entitlements:"), string(d.Entz))
	}
	if d.Explanation == nil {
		return
	}
	branches := []branch{d.Explanation.System.branch(withSteps)}
	for _, stack := range d.Explanation.Stacks {
		branches = append(branches, stack.branch(withSteps))
	}
	for _, skipped := range d.Explanation.SkippedStacks {
		branches = append(branches, leaf(dim(fmt.Sprintf("stack %s does not apply. %s", skipped.Stack.ID, skipped.Summary))))
	}
	p.tree(branches, "")
	if len(d.Remedies) > 0 {
		p.line("%s", bold("Each of these would allow it:"))
	}
	for i, remedy := range d.Remedies {
		if remedy.ViewerCanApply {
			p.line("  %d. %s", i+1, remedy.Summary)
		} else {
			p.line("  %d. %s %s", i+1, remedy.Summary, dim("(Your roles do not let you apply it, but you can ask: see `overrule proposals --help`.)"))
		}
	}
}

func (o *outcome) branch(withSteps bool) branch {
	kind := "system"
	if o.Stack != nil {
		kind = "stack"
	}
	b := leaf(plain(kind), bold(cmp.Or(o.System, o.Stack).ID), verdict(o.Verdict))
	switch {
	case o.Decisive:
		b.parts = append(b.parts, bold("← decisive"))
	case o.Overruled:
		b.parts = append(b.parts, yellow("(overruled)"))
	case o.Stack != nil && o.Stack.Enforcement == "MONITOR":
		b.parts = append(b.parts, dim("(only monitors; would "+words(o.MonitoredVerdict)+")"))
	}
	if len(o.MatchedLabels) > 0 {
		b.parts = append(b.parts, dim("["+labelList(o.MatchedLabels)+"]"))
	}
	for _, rule := range o.Rules {
		b.branches = append(b.branches, rule.branch(withSteps))
	}
	for _, rule := range o.ClosestRules {
		if !slices.ContainsFunc(o.Rules, func(shown ruleOutcome) bool { return shown.Location == rule.Location }) {
			b.branches = append(b.branches, rule.branch(true))
		}
	}
	for _, problem := range o.Problems {
		b.branches = append(b.branches, leaf(red("problem:"), plain(problem.in(nil))))
	}
	return b
}

func (r *ruleOutcome) branch(withSteps bool) branch {
	status := painted{statusColours[r.Status], words(r.Status)}
	if !r.Enforced {
		status.text += " (monitored)"
	}
	status.text += ":"
	b := leaf(status, plain(r.Title), dim(r.Location.String()))
	for _, result := range r.Results {
		line := leaf(verdict(result.Verdict), plain(result.Message))
		if r.Status == "WAIVED" {
			line.parts[0] = dim("would " + words(result.Verdict) + ":")
		} else if result.Verdict == "ABSTAIN" {
			line.parts[0].text = ""
		}
		if string(result.Entz) != "[]" {
			line.parts = append(line.parts, dim("entz "+string(result.Entz)))
		}
		if line.parts[0].text != "" || result.Message != "" || string(result.Entz) != "[]" {
			b.branches = append(b.branches, line)
		}
	}
	by := "by the exception"
	if r.Status == "FIRED" {
		by = "a denial is waived by the exception"
	}
	for _, exception := range r.WaivedBy {
		origin := "from features.rego"
		if exception.GrantedBy != "" {
			origin = fmt.Sprintf("granted by %s until %s: %s", exception.GrantedBy, when(exception.ExpiresAt, "revoked"), exception.Reason)
		}
		b.branches = append(b.branches, leaf(plain(by), yellow(exception.Name+","), plain(origin)))
	}
	if stop := r.StoppedAt; stop != nil && r.Status != "WAIVED" {
		oneLine := strings.Join(strings.Fields(stop.Source), " ")
		text := fmt.Sprintf("stopped at line %d: %s", stop.Location.Line, oneLine)
		b.branches = append(b.branches, leaf(dim(text)))
	}
	why := leaf(bold("why:"), plain(r.Summary))
	why.branches = stepBranches(r.Steps, withSteps || r.Status == "ERROR", r.Location.File)
	b.branches = append(b.branches, why)
	return b
}
