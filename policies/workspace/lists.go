package workspace

import (
	"slices"
	"strings"

	"overrule/policies"
	"overrule/policies/engine"
	"overrule/policies/folder"
)

// visible keeps the ids that the caller sees and that pass some filters. It is
// nil if that is all of them, which lets a list be paged without being read.
func (v *View) visible(filters ...func(id string) bool) func(id string) bool {
	if !v.readsAll() {
		filters = append(filters, v.sees)
	}
	filters = slices.DeleteFunc(filters, func(f func(string) bool) bool { return f == nil })
	if len(filters) == 0 {
		return nil
	}
	return func(id string) bool {
		return !slices.ContainsFunc(filters, func(keep func(string) bool) bool { return !keep(id) })
	}
}

func containsFold(text, part string) bool {
	return strings.Contains(strings.ToLower(text), strings.ToLower(part))
}

func (v *View) searching(text string) func(id string) bool {
	if text == "" {
		return nil
	}
	return func(id string) bool {
		return containsFold(id, text) || containsFold(v.snapshot.graph.Owner(id).Name, text)
	}
}

// SystemFilter narrows a list of systems. A field that is zero keeps all.
type SystemFilter struct {
	Matching *policies.Selector
	Search   string
	Covered  *bool // whether any stack applies
	Order    Order
}

// Systems lists the systems.
func (v *View) Systems(filter SystemFilter, paging Paging) (*Page[*System], error) {
	if err := v.mayBrowse(); err != nil {
		return nil, err
	}
	graph := v.snapshot.graph
	filters := []func(string) bool{v.searching(filter.Search)}
	if filter.Matching != nil {
		matcher, err := filter.Matching.Compile()
		if err != nil {
			return nil, err
		}
		filters = append(filters, func(id string) bool { return matcher.Matches(graph.Systems.Get(id).Labels) })
	}
	if filter.Covered != nil {
		filters = append(filters, func(id string) bool { return (len(graph.StacksOf(id)) > 0) == *filter.Covered })
	}
	return paginateOwners(v, keysIn(graph.Systems, v.visible(filters...)), filter.Order, paging, v.system)
}

// Stacks lists the stacks.
func (v *View) Stacks(search string, order Order, paging Paging) (*Page[*Stack], error) {
	if err := v.mayBrowse(); err != nil {
		return nil, err
	}
	return paginateOwners(v, keysIn(v.snapshot.graph.Stacks, v.visible(v.searching(search))), order, paging, v.stack)
}

// Libraries lists the libraries.
func (v *View) Libraries(search string, order Order, paging Paging) (*Page[*Library], error) {
	if err := v.mayBrowse(); err != nil {
		return nil, err
	}
	return paginateOwners(v, keysIn(v.snapshot.graph.Libraries, v.visible(v.searching(search))), order, paging, v.library)
}

// Labels lists the labels in use, by key and then by value.
func (v *View) Labels(key *string, paging Paging) (*Page[*Label], error) {
	if err := v.mayBrowse(); err != nil {
		return nil, err
	}
	labelled := v.snapshot.graph.Labelled
	var keep func(string) bool
	if key != nil || !v.readsAll() {
		keep = func(label string) bool {
			return (key == nil || engine.SplitLabelKey(label).Key == *key) && keysIn(labelled.Get(label), v.visible()).n > 0
		}
	}
	return paginate(v, keysIn(labelled, keep), paging, func(label string) *Label { return &Label{engine.SplitLabelKey(label), v} })
}

// Files returns all that the caller reads, as a workspace folder.
func (v *View) Files() ([]folder.File, error) {
	if err := v.mayBrowse(); err != nil {
		return nil, err
	}
	var files []folder.File
	for _, id := range v.snapshot.graph.IDs() {
		if !v.reads(id) {
			continue
		}
		stack := v.snapshot.graph.Stacks.Get(id)
		some, err := folder.Render(v.snapshot.graph.Owner(id), stack != nil && len(stack.SelectorPaths()) > 0)
		if err != nil {
			return nil, err
		}
		files = append(files, some...)
	}
	return files, nil
}
