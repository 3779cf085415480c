package resolvers

import (
	"slices"
	"strconv"

	"github.com/99designs/gqlgen/graphql"
	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/graph"
	"overrule/policies"
	"overrule/policies/workspace"
)

// A mutation and the entry of applyChanges with its name make the same change, here.

func listEdit[T any](field string, put []*T, remove []string) *policies.ListEdit[T] {
	return &policies.ListEdit[T]{Put: values(put), Remove: remove, Field: field}
}

func create(kind policies.Kind, id string, name, description *string, modules []*policies.Module, data ast.Value) policies.Change {
	change := policies.Change{
		Op: policies.Create, Kind: kind, ID: id, IDField: []string{"id"},
		Name: name, Description: description, Modules: listEdit("modules", modules, nil),
	}
	if data != nil {
		change.Data = &policies.DataEdit{Value: data}
	}
	return change
}

func createSystem(in *graph.CreateSystemInput) policies.Change {
	change := create(policies.System, in.ID, in.Name, in.Description, in.Modules, in.Data)
	if len(in.Labels) > 0 {
		change.Labels = listEdit("labels", in.Labels, nil)
		change.Labels.Replace = true
	}
	return change
}

func createStack(in *graph.CreateStackInput) policies.Change {
	change := create(policies.Stack, in.ID, in.Name, in.Description, in.Modules, in.Data)
	change.Enforcement = in.Enforcement
	change.Selectors = new(values(in.Selectors))
	return change
}

func createLibrary(in *graph.CreateLibraryInput) policies.Change {
	return create(policies.Library, in.ID, in.Name, in.Description, in.Modules, in.Data)
}

// cleared reads a field that null clears, and that stays as it is if left out.
func cleared(field graphql.Omittable[*string]) *string {
	if !field.IsSet() {
		return nil
	}
	return new(orZero(field.Value()))
}

func update(kind policies.Kind, id string, name, description graphql.Omittable[*string], ifRevision *int) policies.Change {
	return policies.Change{
		Kind: kind, ID: id, IfRevision: ifRevision, IDField: []string{"id"}, Field: []string{"input"},
		Name: cleared(name), Description: cleared(description),
	}
}

func updateSystem(in *graph.UpdateSystemChange) policies.Change {
	return update(policies.System, in.ID, in.Input.Name, in.Input.Description, in.IfRevision)
}

func updateStack(in *graph.UpdateStackChange) policies.Change {
	change := update(policies.Stack, in.ID, in.Input.Name, in.Input.Description, in.IfRevision)
	change.Enforcement = in.Input.Enforcement
	if in.Input.Selectors.IsSet() {
		change.Selectors = new(values(in.Input.Selectors.Value()))
	}
	return change
}

func updateLibrary(in *graph.UpdateLibraryChange) policies.Change {
	return update(policies.Library, in.ID, in.Input.Name, in.Input.Description, in.IfRevision)
}

func deleteOwner(kind policies.Kind) func(*graph.DeleteOwnerChange) policies.Change {
	return func(in *graph.DeleteOwnerChange) policies.Change {
		return policies.Change{Op: policies.Delete, Kind: kind, ID: in.ID, IfRevision: in.IfRevision, IDField: []string{"id"}}
	}
}

func ofSystem(id string, ifRevision *int, change policies.Change) policies.Change {
	change.Kind = policies.System
	change.ID = id
	change.IfRevision = ifRevision
	change.IDField = []string{"system"}
	return change
}

func setLabels(in *graph.SetLabelsChange) policies.Change {
	return ofSystem(in.System, in.IfRevision, policies.Change{Labels: listEdit("set", in.Set, in.Remove)})
}

func setFeatures(in *graph.SetFeaturesChange) policies.Change {
	return ofSystem(in.System, in.IfRevision, policies.Change{Features: cleared(in.Source)})
}

func putMetadataModules(in *graph.PutMetadataModulesChange) policies.Change {
	return ofSystem(in.System, in.IfRevision, policies.Change{Metadata: listEdit("put", in.Put, in.Remove), Expected: values(in.Expect)})
}

func grantException(in *graph.GrantExceptionChange) policies.Change {
	return ofSystem(in.System, in.IfRevision, policies.Change{Grants: listEdit("", []*policies.Grant{in.Input}, nil), Field: []string{"input"}})
}

func revokeException(in *graph.RevokeExceptionChange) policies.Change {
	return ofSystem(in.System, in.IfRevision, policies.Change{Grants: listEdit[policies.Grant]("", nil, []string{in.Name})})
}

func groupMember(isListed bool) func(*graph.GroupMemberChange) policies.Change {
	return func(in *graph.GroupMemberChange) policies.Change {
		return ofSystem(in.System, nil, policies.Change{Membership: &policies.Membership{Of: policies.OfGroup, Name: in.Group, Subject: in.Subject, IsListed: isListed}})
	}
}

func roleMember(isListed bool) func(*graph.RoleMemberChange) policies.Change {
	return func(in *graph.RoleMemberChange) policies.Change {
		return ofSystem(in.System, nil, policies.Change{Membership: &policies.Membership{Of: policies.OfRole, Name: in.Role, Subject: in.Subject, IsListed: isListed}})
	}
}

func ofOwner(id string, ifRevision *int, change policies.Change) policies.Change {
	change.ID = id
	change.IfRevision = ifRevision
	change.IDField = []string{"owner"}
	return change
}

func putModules(in *graph.PutModulesChange) policies.Change {
	return ofOwner(in.Owner, in.IfRevision, policies.Change{Modules: listEdit("put", in.Put, in.Remove), Expected: values(in.Expect)})
}

func dataEdit(path string, value ast.Value) *policies.DataEdit {
	return &policies.DataEdit{Path: policies.ParseDataPath(path), Written: path, Value: value}
}

func putData(in *graph.PutDataChange) policies.Change {
	return ofOwner(in.Owner, in.IfRevision, policies.Change{Data: dataEdit(in.Path, in.Value)})
}

func deleteData(in *graph.DeleteDataChange) policies.Change {
	return ofOwner(in.Owner, in.IfRevision, policies.Change{Data: dataEdit(in.Path, nil)})
}

// under places a change within more of the caller's input.
func under(change policies.Change, field ...string) policies.Change {
	change.Field = slices.Concat(field, change.Field)
	change.IDField = slices.Concat(field, change.IDField)
	return change
}

// entry returns the step for one field of a ChangeInput, or none if that is not given.
func entry[T any](name string, given *T, change func(*T) policies.Change) []workspace.Step {
	if given == nil {
		return nil
	}
	return []workspace.Step{{Change: under(change(given), name)}}
}

func stepsOf(argument string, changes []*graph.ChangeInput) ([]workspace.Step, error) {
	steps := make([]workspace.Step, len(changes))
	for i, c := range changes {
		given := slices.Concat(
			entry("createSystem", c.CreateSystem, createSystem),
			entry("updateSystem", c.UpdateSystem, updateSystem),
			entry("deleteSystem", c.DeleteSystem, deleteOwner(policies.System)),
			entry("createStack", c.CreateStack, createStack),
			entry("updateStack", c.UpdateStack, updateStack),
			entry("deleteStack", c.DeleteStack, deleteOwner(policies.Stack)),
			entry("createLibrary", c.CreateLibrary, createLibrary),
			entry("updateLibrary", c.UpdateLibrary, updateLibrary),
			entry("deleteLibrary", c.DeleteLibrary, deleteOwner(policies.Library)),
			entry("setLabels", c.SetLabels, setLabels),
			entry("setFeatures", c.SetFeatures, setFeatures),
			entry("putMetadataModules", c.PutMetadataModules, putMetadataModules),
			entry("grantException", c.GrantException, grantException),
			entry("revokeException", c.RevokeException, revokeException),
			entry("putModules", c.PutModules, putModules),
			entry("putData", c.PutData, putData),
			entry("deleteData", c.DeleteData, deleteData),
			entry("addGroupMember", c.AddGroupMember, groupMember(true)),
			entry("removeGroupMember", c.RemoveGroupMember, groupMember(false)),
			entry("bindRole", c.BindRole, roleMember(true)),
			entry("unbindRole", c.UnbindRole, roleMember(false)),
		)
		if c.PutFolder != nil {
			given = append(given, workspace.Step{Change: under(policies.Change{}, "putFolder"), Folder: c.PutFolder})
		}
		if len(given) != 1 {
			return nil, policies.Errorf(policies.Invalid, "%s[%d] must have exactly one field, and has %d", argument, i, len(given))
		}
		steps[i] = workspace.Step{Change: under(given[0].Change, argument, strconv.Itoa(i)), Folder: given[0].Folder}
	}
	return steps, nil
}
