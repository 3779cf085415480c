package resolvers

import (
	"context"
	"time"

	"github.com/99designs/gqlgen/graphql"
	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/graph"
	"overrule/graph/pages"
	"overrule/policies"
	"overrule/policies/bundle"
	"overrule/policies/decisionlog"
	"overrule/policies/folder"
	"overrule/policies/library"
	"overrule/policies/workspace"
)

type query struct{}

func (query) Decide(ctx context.Context, system string, input ast.Value, atRevision *int, at *time.Time,
	draft []*graph.ChangeInput, log, asProposal bool,
) (*workspace.Decision, error) {
	question := workspace.Question{System: system, Input: input}
	if log && atRevision == nil && at == nil && draft == nil {
		return View(ctx).Decide(ctx, question)
	}
	steps, err := stepsOf("draft", draft)
	if err != nil {
		return nil, err
	}
	return View(ctx).Suppose(ctx, question, workspace.WhatIf{Revision: atRevision, At: at, Draft: steps, AsProposal: asProposal})
}

func (query) DecideBatch(ctx context.Context, requests []*workspace.Question) ([]*workspace.Decision, error) {
	return View(ctx).DecideBatch(ctx, values(requests))
}

func (query) Node(ctx context.Context, id string) (workspace.Node, error) {
	return View(ctx).Node(ctx, id)
}

func (query) System(ctx context.Context, id string) (*workspace.System, error) {
	return View(ctx).System(id)
}

func (query) Stack(ctx context.Context, id string) (*workspace.Stack, error) {
	return View(ctx).Stack(id)
}

func (query) Library(ctx context.Context, id string) (*workspace.Library, error) {
	return View(ctx).Library(id)
}

func (query) Systems(ctx context.Context, matching *policies.Selector, search *string, covered *bool, orderBy *workspace.Order,
	first *int, after *string, last *int, before *string,
) (*pages.SystemConnection, error) {
	filter := workspace.SystemFilter{Matching: matching, Search: orZero(search), Covered: covered, Order: orZero(orderBy)}
	return View(ctx).Systems(filter, paging(first, after, last, before))
}

func (query) Stacks(ctx context.Context, search *string, orderBy *workspace.Order, first *int, after *string, last *int, before *string) (*pages.StackConnection, error) {
	return View(ctx).Stacks(orZero(search), orZero(orderBy), paging(first, after, last, before))
}

func (query) Libraries(ctx context.Context, search *string, orderBy *workspace.Order, first *int, after *string, last *int, before *string) (*pages.LibraryConnection, error) {
	return View(ctx).Libraries(orZero(search), orZero(orderBy), paging(first, after, last, before))
}

func (query) Labels(ctx context.Context, key *string, first *int, after *string, last *int, before *string) (*pages.LabelConnection, error) {
	return View(ctx).Labels(key, paging(first, after, last, before))
}

func (query) Exceptions(ctx context.Context, system, grantedBy, search *string, active *bool, expiresBefore, unusedSince *time.Time, orderBy *workspace.Order,
	first *int, after *string, last *int, before *string,
) (*pages.ExceptionConnection, error) {
	filter := workspace.ExceptionFilter{
		System: orZero(system), GrantedBy: grantedBy, Search: orZero(search),
		Active: active, ExpiresBefore: expiresBefore, UnusedSince: unusedSince, Order: orZero(orderBy),
	}
	return View(ctx).Exceptions(ctx, filter, paging(first, after, last, before))
}

func (query) Revision(ctx context.Context) (int, error) { return View(ctx).Revision() }

func (query) OldestRevision(ctx context.Context) (int, error) { return View(ctx).OldestRevision(ctx) }

func (query) Revisions(ctx context.Context, owner *string, first *int, after *string, last *int, before *string) (*pages.RevisionConnection, error) {
	return View(ctx).Revisions(ctx, owner, paging(first, after, last, before))
}

func (query) RevisionByNumber(ctx context.Context, number int) (*workspace.Revision, error) {
	return View(ctx).RevisionByNumber(ctx, number)
}

func (query) CompareRevisions(ctx context.Context, from, to int, owner *string) ([]*workspace.OwnerChange, error) {
	return View(ctx).CompareRevisions(ctx, from, to, owner)
}

func (query) ContentsAt(ctx context.Context, owner string, revision int) (*workspace.OwnerContents, error) {
	return View(ctx).ContentsAt(ctx, owner, revision)
}

func (query) Files(ctx context.Context) ([]*folder.File, error) {
	files, err := View(ctx).Files()
	pointers := make([]*folder.File, len(files))
	for i := range files {
		pointers[i] = &files[i]
	}
	return pointers, err
}

func (query) PreviewChanges(ctx context.Context, changes []*graph.ChangeInput, requests []*workspace.Question,
	recent int, since *time.Time, atLoggedTime bool, budgetSeconds float64, samples int, testUnchanged bool, testsMatching, asSource *string, asProposal bool,
) (*workspace.Preview, error) {
	steps, err := stepsOf("changes", changes)
	if err != nil {
		return nil, err
	}
	request := workspace.PreviewRequest{
		Steps: steps, Questions: values(requests), Recent: recent, Since: since, AtLoggedTime: atLoggedTime,
		Budget: duration(budgetSeconds), Samples: samples,
		TestUnchanged: testUnchanged, TestsMatching: orZero(testsMatching), AsSource: orZero(asSource), AsProposal: asProposal,
	}
	// The default suits a replay, which is a sample anyway. A sweep is of use only if it ends.
	if graph.IsGiven(ctx, "budgetSeconds") {
		request.SweepBudget = request.Budget
	}
	return View(ctx).Preview(ctx, request)
}

func logFilter(system, stack *string, allowed *bool, reason *policies.Reason, stackVerdict *policies.Verdict, subject *string) decisionlog.Filter {
	return decisionlog.Filter{
		System: orZero(system), Stack: orZero(stack), Allowed: allowed,
		Reason: orZero(reason), StackVerdict: orZero(stackVerdict), Subject: subject,
	}
}

func (query) Decisions(ctx context.Context, system, stack *string, allowed *bool, reason *policies.Reason, stackVerdict *policies.Verdict,
	subject *string, since, until *time.Time, first *int, after *string,
) (*pages.LoggedDecisionConnection, error) {
	filter := logFilter(system, stack, allowed, reason, stackVerdict, subject)
	filter.Since = orZero(since)
	filter.Until = orZero(until)
	return View(ctx).Decisions(ctx, filter, paging(first, after, nil, nil))
}

func (query) LoggedDecision(ctx context.Context, id string) (*workspace.LoggedDecision, error) {
	return View(ctx).LoggedDecision(ctx, id)
}

func (query) DecisionLog(ctx context.Context) (*workspace.LogStatus, error) {
	return View(ctx).LogStatus(ctx)
}

func (query) Snippets(ctx context.Context) ([]*library.Snippet, error) { return View(ctx).Snippets() }

func (query) RenderSnippet(ctx context.Context, input library.RuleRequest) (string, error) {
	rule, err := View(ctx).BuildRule(input)
	if err != nil {
		return "", err
	}
	if rule.Source != nil {
		return *rule.Source, nil
	}
	last := len(rule.UserErrors) - 1
	for _, mistake := range rule.UserErrors[:last] {
		graphql.AddError(ctx, mistake)
	}
	return "", rule.UserErrors[last]
}

func (query) BuildRule(ctx context.Context, input library.RuleRequest) (*workspace.Rego, error) {
	return View(ctx).BuildRule(input)
}

func (query) FormatRego(ctx context.Context, source string) (*workspace.Rego, error) {
	return View(ctx).FormatRego(ctx, source)
}

func (query) RunTests(ctx context.Context, owner string, put []*policies.Module, remove []string, matching *string) (*workspace.TestReport, error) {
	if len(put)+len(remove) == 0 {
		return View(ctx).RunTests(ctx, owner, orZero(matching), nil)
	}
	return View(ctx).RunTests(ctx, owner, orZero(matching), listEdit("put", put, remove))
}

func (query) Agents(ctx context.Context, first *int, after *string, last *int, before *string) (*pages.AgentConnection, error) {
	return View(ctx).Agents(ctx, paging(first, after, last, before))
}

func (query) BundleSigningKey(ctx context.Context, system string) (*bundle.Signer, error) {
	return View(ctx).BundleSigner(system)
}

func (query) Viewer(ctx context.Context) (*workspace.Viewer, error) { return View(ctx).Viewer(), nil }

func (query) Tokens(ctx context.Context, first *int, after *string, last *int, before *string) (*pages.TokenConnection, error) {
	return View(ctx).Tokens(paging(first, after, last, before))
}

func (query) RoleBindings(ctx context.Context, first *int, after *string, last *int, before *string) (*pages.RoleBindingConnection, error) {
	return View(ctx).Bindings(paging(first, after, last, before))
}
