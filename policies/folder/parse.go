package folder

import (
	"errors"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// Changes returns the changes that make a workspace match a folder's files, in
// what those speak of. With prune, they also delete the owners that it lacks.
func Changes(files []File, prune bool, limits *policies.Limits) ([]policies.Change, []*policies.Error) {
	p := &parser{limits: limits, owners: map[string]*ownerFiles{}}
	var errs []*policies.Error
	for _, file := range slices.SortedFunc(slices.Values(files), func(a, b File) int { return strings.Compare(a.Path, b.Path) }) {
		if err := p.add(file); err != nil {
			if err.Location == nil {
				err.Location = &policies.Location{Line: 1, Column: 1}
			}
			err.Location.File = file.Path
			errs = append(errs, err)
		}
	}
	if len(p.owners)+len(errs) == 0 {
		errs = append(errs, policies.Errorf(policies.Invalid, "the folder holds no system, stack or library: expected systems/ID, stacks/ID or libraries/ID"))
	}
	ids := slices.Sorted(maps.Keys(p.owners))
	var changes []policies.Change
	for _, id := range ids {
		owner := p.owners[id]
		if owner.Data != nil {
			owner.Data.Value = owner.data.Value()
		}
		changes = append(changes, owner.Change)
	}
	if prune {
		changes = append(changes, policies.Change{Op: policies.Prune, Keep: ids})
	}
	return changes, errs
}

type parser struct {
	limits *policies.Limits
	owners map[string]*ownerFiles
}

type ownerFiles struct {
	policies.Change
	folder      string // the first in which it was met
	hasSettings bool
	data        *policies.Document
}

func invalid(format string, args ...any) *policies.Error {
	return policies.Errorf(policies.Invalid, format, args...)
}

func (p *parser) add(file File) *policies.Error {
	parts := strings.SplitN(file.Path, "/", 3)
	kind, known := roots[parts[0]]
	if !known || len(parts) < 3 {
		if extension(file.Path) == ".rego" {
			return invalid("a module must lie in the folder of a system, a stack or a library, as in systems/ID/policy/rules.rego")
		}
		return nil
	}
	root := parts[0]
	id := parts[1]
	name := parts[2]
	if err := policies.CheckID(id); err != nil {
		return err
	}
	owner := p.owners[id]
	if owner == nil {
		owner = &ownerFiles{Change: policies.Change{Op: policies.Put, Kind: kind, ID: id, FromFolder: true}, folder: root, data: policies.EmptyDocument}
		p.owners[id] = owner
	} else if owner.Kind != kind {
		return invalid("%s/%s has the same id: systems, stacks and libraries share one namespace", owner.folder, id)
	}
	modules := &owner.Modules
	if root == metadataRoot {
		modules = &owner.Metadata
	} else if owner.Data == nil {
		owner.Data = &policies.DataEdit{}
	}
	if *modules == nil {
		*modules = &policies.ListEdit[policies.Module]{Replace: true}
	}
	stem := strings.TrimSuffix(name, path.Ext(name))
	switch {
	case !isWanted(name) || slices.ContainsFunc(strings.Split(name, "/"), isHidden):
		return nil
	case extension(name) == ".rego":
		(*modules).Put = append((*modules).Put, policies.Module{Path: stem + ".rego", Source: file.Content})
		return nil
	case root == metadataRoot:
		return invalid("metadata is Rego: write this as a rule in features/, or as labels in system.yaml")
	case strings.EqualFold(stem, string(kind)) && extension(name) != ".json":
		return owner.addSettings(file.Content, p.limits.Nesting)
	default:
		return owner.addData(stem, file, p.limits.Nesting)
	}
}

func (o *ownerFiles) addData(stem string, file File, nesting int) *policies.Error {
	value, err := ParseValue(file.Content, extension(file.Path) != ".json", nesting)
	if err != nil || value == nil {
		return err
	}
	place := strings.Split(stem, "/")
	if last := len(place) - 1; strings.EqualFold(place[last], "data") {
		place = place[:last]
	}
	if _, isObject := value.(ast.Object); len(place) == 0 && !isObject {
		return invalid("the data at the top of %s %q must be an object", o.Kind, o.ID)
	}
	for i := range place {
		if above := o.data.At(place[:i]...); above != nil && !above.IsObject() {
			return invalid("another file has already set the data at %q", policies.FormatDataPath(place[:i]))
		}
	}
	return o.merge(place, value)
}

func (o *ownerFiles) merge(place []string, value ast.Value) *policies.Error {
	existing := o.data.At(place...)
	added := policies.NewDocument(value)
	if existing == nil || (existing.IsObject() && existing.IsEmpty() && added.IsObject()) {
		o.data = o.data.With(place, added)
		return nil
	}
	if !existing.IsObject() || !added.IsObject() {
		return invalid("another file has already set the data at %q", policies.FormatDataPath(place))
	}
	for key, item := range added.All() {
		if err := o.merge(append(slices.Clip(place), key), item); err != nil {
			return err
		}
	}
	return nil
}

// ParseValue reads JSON or YAML. An empty YAML file gives nil. The error's
// location has a line and a column, but no file.
func ParseValue(text string, isYAML bool, nesting int) (ast.Value, *policies.Error) {
	if isYAML {
		node, err := parseYAML(text)
		if node == nil {
			return nil, err
		}
		return newYAMLReader(text, nesting).value(node, 0)
	}
	if policies.JSONDeeperThan([]byte(text), nesting) {
		return nil, policies.TooDeep("the JSON", nesting)
	}
	value, err := policies.ParseJSON([]byte(text))
	if syntax, ok := errors.AsType[*policies.SyntaxError](err); ok {
		return nil, invalid("not valid JSON: %s", syntax.Cause).At(&policies.Location{Line: syntax.Line, Column: syntax.Column})
	}
	if err != nil {
		return nil, invalid("not valid JSON: %v", err)
	}
	return value, nil
}
