package resolvers

import (
	"context"

	"github.com/99designs/gqlgen/graphql"
	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/graph"
	"overrule/policies"
	"overrule/policies/workspace"
)

type mutation struct{}

func apply(ctx context.Context, change policies.Change, message *string) (*workspace.Result, error) {
	return View(ctx).Apply(ctx, workspace.Request{Steps: []workspace.Step{{Change: change}}, Message: orZero(message)})
}

func ownerPayload(ctx context.Context, change policies.Change, message *string) (*graph.OwnerPayload, error) {
	result, err := apply(ctx, change, message)
	if err != nil {
		return nil, err
	}
	payload := &graph.OwnerPayload{Revision: result.Revision, UserErrors: result.Errors, Warnings: result.Warnings}
	if result.View != nil {
		payload.Owner = result.View.Owner(change.ID)
	}
	return payload, nil
}

func systemPayload(ctx context.Context, change policies.Change, message *string) (*graph.SystemPayload, error) {
	p, err := ownerPayload(ctx, change, message)
	if err != nil {
		return nil, err
	}
	changed, _ := p.Owner.(*workspace.System)
	return &graph.SystemPayload{System: changed, Revision: p.Revision, UserErrors: p.UserErrors, Warnings: p.Warnings}, nil
}

func stackPayload(ctx context.Context, change policies.Change, message *string) (*graph.StackPayload, error) {
	p, err := ownerPayload(ctx, change, message)
	if err != nil {
		return nil, err
	}
	changed, _ := p.Owner.(*workspace.Stack)
	return &graph.StackPayload{Stack: changed, Revision: p.Revision, UserErrors: p.UserErrors, Warnings: p.Warnings}, nil
}

func libraryPayload(ctx context.Context, change policies.Change, message *string) (*graph.LibraryPayload, error) {
	p, err := ownerPayload(ctx, change, message)
	if err != nil {
		return nil, err
	}
	changed, _ := p.Owner.(*workspace.Library)
	return &graph.LibraryPayload{Library: changed, Revision: p.Revision, UserErrors: p.UserErrors, Warnings: p.Warnings}, nil
}

// ifDone returns a value only for a change that was not refused.
func ifDone[T any](result *workspace.Result, value *T) *T {
	if len(result.Errors) > 0 {
		return nil
	}
	return value
}

func deletePayload(id string, result *workspace.Result) *graph.DeletePayload {
	return &graph.DeletePayload{DeletedID: ifDone(result, &id), Revision: result.Revision, UserErrors: result.Errors, Warnings: result.Warnings}
}

func changesPayload(result *workspace.Result, err error) (*graph.ChangesPayload, error) {
	if err != nil {
		return nil, err
	}
	return &graph.ChangesPayload{Changes: result.Changes, Revision: result.Revision, UserErrors: result.Errors, Warnings: result.Warnings}, nil
}

func (mutation) CreateSystem(ctx context.Context, input graph.CreateSystemInput, message *string) (*graph.SystemPayload, error) {
	return systemPayload(ctx, under(createSystem(&input), "input"), message)
}

func (mutation) CreateStack(ctx context.Context, input graph.CreateStackInput, message *string) (*graph.StackPayload, error) {
	return stackPayload(ctx, under(createStack(&input), "input"), message)
}

func (mutation) CreateLibrary(ctx context.Context, input graph.CreateLibraryInput, message *string) (*graph.LibraryPayload, error) {
	return libraryPayload(ctx, under(createLibrary(&input), "input"), message)
}

func (mutation) UpdateSystem(ctx context.Context, id string, input graph.UpdateSystemInput, ifRevision *int, message *string) (*graph.SystemPayload, error) {
	return systemPayload(ctx, updateSystem(&graph.UpdateSystemChange{ID: id, Input: &input, IfRevision: ifRevision}), message)
}

func (mutation) UpdateStack(ctx context.Context, id string, input graph.UpdateStackInput, ifRevision *int, message *string) (*graph.StackPayload, error) {
	return stackPayload(ctx, updateStack(&graph.UpdateStackChange{ID: id, Input: &input, IfRevision: ifRevision}), message)
}

func (mutation) UpdateLibrary(ctx context.Context, id string, input graph.UpdateLibraryInput, ifRevision *int, message *string) (*graph.LibraryPayload, error) {
	return libraryPayload(ctx, updateLibrary(&graph.UpdateLibraryChange{ID: id, Input: &input, IfRevision: ifRevision}), message)
}

func remove(ctx context.Context, kind policies.Kind, id string, ifRevision *int, message *string) (*graph.DeletePayload, error) {
	change := deleteOwner(kind)(&graph.DeleteOwnerChange{ID: id, IfRevision: ifRevision})
	result, err := apply(ctx, change, message)
	if err != nil {
		return nil, err
	}
	return deletePayload(id, result), nil
}

func (mutation) DeleteSystem(ctx context.Context, id string, ifRevision *int, message *string) (*graph.DeletePayload, error) {
	return remove(ctx, policies.System, id, ifRevision, message)
}

func (mutation) DeleteStack(ctx context.Context, id string, ifRevision *int, message *string) (*graph.DeletePayload, error) {
	return remove(ctx, policies.Stack, id, ifRevision, message)
}

func (mutation) DeleteLibrary(ctx context.Context, id string, ifRevision *int, message *string) (*graph.DeletePayload, error) {
	return remove(ctx, policies.Library, id, ifRevision, message)
}

func (mutation) SetLabels(ctx context.Context, system string, set []*policies.Label, remove []string, ifRevision *int, message *string) (*graph.SystemPayload, error) {
	return systemPayload(ctx, setLabels(&graph.SetLabelsChange{System: system, Set: set, Remove: remove, IfRevision: ifRevision}), message)
}

func (mutation) SetFeatures(ctx context.Context, system string, source *string, ifRevision *int, message *string) (*graph.SystemPayload, error) {
	change := &graph.SetFeaturesChange{System: system, IfRevision: ifRevision}
	// gqlgen gives nil both for null, which clears, and for an argument that is left out.
	variables := graphql.GetOperationContext(ctx).Variables
	arguments := graphql.GetFieldContext(ctx).Field.ArgumentMap(variables)
	if _, given := arguments["source"]; given {
		change.Source = graphql.OmittableOf(source)
	}
	return systemPayload(ctx, setFeatures(change), message)
}

func (mutation) PutMetadataModules(ctx context.Context, system string, put []*policies.Module, remove []string,
	expect []*policies.ExpectedModule, ifRevision *int, message *string,
) (*graph.SystemPayload, error) {
	return systemPayload(ctx, putMetadataModules(&graph.PutMetadataModulesChange{System: system, Put: put, Remove: remove, Expect: expect, IfRevision: ifRevision}), message)
}

func (mutation) GrantException(ctx context.Context, system string, input policies.Grant, ifRevision *int, message *string) (*graph.ExceptionPayload, error) {
	result, err := apply(ctx, grantException(&graph.GrantExceptionChange{System: system, Input: &input, IfRevision: ifRevision}), message)
	if err != nil {
		return nil, err
	}
	payload := &graph.ExceptionPayload{Revision: result.Revision, UserErrors: result.Errors, Warnings: result.Warnings}
	if result.View != nil {
		payload.Exception = result.View.Exception(ctx, system, input.Name)
	}
	return payload, nil
}

func (mutation) RevokeException(ctx context.Context, system, name string, ifRevision *int, message *string) (*graph.DeletePayload, error) {
	result, err := apply(ctx, revokeException(&graph.RevokeExceptionChange{System: system, Name: name, IfRevision: ifRevision}), message)
	if err != nil {
		return nil, err
	}
	return deletePayload(workspace.ExceptionID(system, name), result), nil
}

func (mutation) PutModules(ctx context.Context, owner string, put []*policies.Module, remove []string,
	expect []*policies.ExpectedModule, ifRevision *int, message *string,
) (*graph.OwnerPayload, error) {
	return ownerPayload(ctx, putModules(&graph.PutModulesChange{Owner: owner, Put: put, Remove: remove, Expect: expect, IfRevision: ifRevision}), message)
}

func (mutation) PutData(ctx context.Context, owner, path string, value ast.Value, ifRevision *int, message *string) (*graph.OwnerPayload, error) {
	return ownerPayload(ctx, putData(&graph.PutDataChange{Owner: owner, Path: path, Value: value, IfRevision: ifRevision}), message)
}

func (mutation) DeleteData(ctx context.Context, owner, path string, ifRevision *int, message *string) (*graph.OwnerPayload, error) {
	return ownerPayload(ctx, deleteData(&graph.DeleteDataChange{Owner: owner, Path: path, IfRevision: ifRevision}), message)
}

func (mutation) ApplyChanges(ctx context.Context, changes []*graph.ChangeInput, message *string, dryRun *bool, ifRevision *int) (*graph.ChangesPayload, error) {
	steps, err := stepsOf("changes", changes)
	if err != nil {
		return nil, err
	}
	return changesPayload(View(ctx).Apply(ctx, workspace.Request{Steps: steps, Message: orZero(message), DryRun: orZero(dryRun), IfRevision: ifRevision}))
}

func (mutation) Rollback(ctx context.Context, toRevision int, owner, message *string, dryRun *bool) (*graph.ChangesPayload, error) {
	return changesPayload(View(ctx).Rollback(ctx, toRevision, owner, orZero(message), orZero(dryRun)))
}

func (mutation) AddGroupMember(ctx context.Context, system, group, subject string, message *string) (*graph.SystemPayload, error) {
	return systemPayload(ctx, groupMember(true)(&graph.GroupMemberChange{System: system, Group: group, Subject: subject}), message)
}

func (mutation) RemoveGroupMember(ctx context.Context, system, group, subject string, message *string) (*graph.SystemPayload, error) {
	return systemPayload(ctx, groupMember(false)(&graph.GroupMemberChange{System: system, Group: group, Subject: subject}), message)
}

func (mutation) BindRole(ctx context.Context, system, role, subject string, message *string) (*graph.SystemPayload, error) {
	return systemPayload(ctx, roleMember(true)(&graph.RoleMemberChange{System: system, Role: role, Subject: subject}), message)
}

func (mutation) UnbindRole(ctx context.Context, system, role, subject string, message *string) (*graph.SystemPayload, error) {
	return systemPayload(ctx, roleMember(false)(&graph.RoleMemberChange{System: system, Role: role, Subject: subject}), message)
}
