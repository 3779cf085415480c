package resolvers

import (
	"context"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/graph/pages"
	"overrule/policies"
	"overrule/policies/workspace"
)

func (system) Access(ctx context.Context, of *workspace.System, subject *string, subjects []string, action, resource *string, requestContext ast.Value,
	budgetSeconds *float64, first *int, after *string, last *int, before *string,
) (*pages.AccessConnection, error) {
	question := workspace.AccessQuestion{Subjects: subjects, Action: action, Resource: resource, Context: requestContext, Budget: duration(orZero(budgetSeconds))}
	switch {
	case budgetSeconds != nil && question.Budget <= 0:
		return nil, policies.Errorf(policies.Invalid, "the time budget must be more than 0")
	case subject != nil && subjects != nil:
		return nil, policies.Errorf(policies.Invalid, "give subject or subjects, not both")
	case subject != nil:
		question.Subjects = []string{*subject}
	}
	return of.Access(ctx, question, paging(first, after, last, before))
}

type accessRange struct{}

func (accessRange) Subjects(_ context.Context, of *workspace.AccessRange, search *string, first *int, after *string, last *int, before *string) (*pages.NameConnection, error) {
	return of.Subjects(orZero(search), paging(first, after, last, before))
}

func (accessRange) Resources(_ context.Context, of *workspace.AccessRange, search *string, first *int, after *string, last *int, before *string) (*pages.NameConnection, error) {
	return of.Resources(orZero(search), paging(first, after, last, before))
}

func (accessRange) Actions(_ context.Context, of *workspace.AccessRange, search *string, first *int, after *string, last *int, before *string) (*pages.NameConnection, error) {
	return of.Actions(orZero(search), paging(first, after, last, before))
}

type preview struct{}

func (preview) Sweep(ctx context.Context, of *workspace.Preview, requestContext ast.Value) (*workspace.Impact, error) {
	return of.Sweep(ctx, requestContext)
}

func (preview) SweepBeyond(ctx context.Context, of *workspace.Preview, requestContext ast.Value) (*workspace.Impact, error) {
	return of.SweepBeyond(ctx, requestContext)
}
