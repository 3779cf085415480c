package folder

import (
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"overrule/policies"
	"overrule/policies/plaintext"
)

// Place finds the file and the line of the warnings that are about the folder's data
// or settings. It leaves out those that a comment there silences, and any that
// repeat one of the plan's own.
func (p *Plan) Place(warnings []*policies.Problem) []*policies.Problem {
	unplaced := map[*ownerFiles][]*policies.Problem{}
	for _, warning := range warnings {
		if warning.Location == nil && warning.Owner != nil && p.owners[*warning.Owner] != nil {
			owner := p.owners[*warning.Owner]
			unplaced[owner] = append(unplaced[owner], warning)
		}
	}
	dropped := map[*policies.Problem]bool{}
	for owner, some := range unplaced {
		for _, file := range owner.filesByDepth() {
			placed := file.place(some)
			kept := unsilenced(file.File, placed)
			for _, warning := range placed {
				dropped[warning] = !slices.Contains(kept, warning) || p.repeats(warning)
			}
		}
	}
	return slices.DeleteFunc(warnings, func(warning *policies.Problem) bool { return dropped[warning] })
}

func (p *Plan) repeats(warning *policies.Problem) bool {
	return slices.ContainsFunc(p.Warnings, func(own *policies.Problem) bool {
		return own != warning && own.Code == warning.Code && own.Location != nil &&
			own.Location.File == warning.Location.File && own.Location.Line == warning.Location.Line
	})
}

func unsilenced(file File, warnings []*policies.Problem) []*policies.Problem {
	if len(warnings) == 0 || !isYAML(file.Path) {
		return warnings
	}
	silencer := plaintext.NewSilencer(file.Content)
	return slices.DeleteFunc(slices.Clone(warnings), func(warning *policies.Problem) bool {
		return silencer.Silences(warning.Location.Line, warning.Code)
	})
}

// searchedFile is a file in which warnings may be placed.
type searchedFile struct {
	File
	// pathOf returns where in the file a warning would be. It reports false if that cannot be in this file.
	pathOf     func(*policies.Problem) ([]string, bool)
	isSettings bool
}

// filesByDepth has the deepest data file first, since that is the likeliest to hold a path.
func (o *ownerFiles) filesByDepth() (files []searchedFile) {
	if o.settings != nil {
		inSettings := func(warning *policies.Problem) ([]string, bool) { return warning.Setting, warning.Setting != nil }
		files = append(files, searchedFile{File: *o.settings, pathOf: inSettings, isSettings: true})
	}
	for _, file := range slices.SortedStableFunc(slices.Values(o.dataFiles), func(a, b dataFile) int { return len(b.place) - len(a.place) }) {
		files = append(files, searchedFile{File: file.File, pathOf: func(warning *policies.Problem) ([]string, bool) {
			path := warning.DataPath
			if len(path) < max(len(file.place), 1) || !slices.Equal(path[:len(file.place)], file.place) {
				return nil, false
			}
			return path[len(file.place):], true
		}})
	}
	return files
}

// place gives a location to those of some warnings that have none and are in the file, and returns them.
func (f searchedFile) place(warnings []*policies.Problem) (placed []*policies.Problem) {
	var candidates []*policies.Problem
	var wanted [][]string
	for _, warning := range warnings {
		if path, mayBeHere := f.pathOf(warning); mayBeHere && warning.Location == nil {
			candidates = append(candidates, warning)
			wanted = append(wanted, path)
		}
	}
	if len(candidates) == 0 {
		return nil
	}
	for i, location := range f.find(wanted) {
		if location != nil {
			location.File = f.Path
			candidates[i].Location = location
			placed = append(placed, candidates[i])
		}
	}
	return placed
}

func (f searchedFile) find(wanted [][]string) []*policies.Location {
	if !isYAML(f.Path) {
		return plaintext.FindInJSON(f.Content, wanted)
	}
	find := findInYAML
	if f.isSettings {
		find = findSetting
	}
	root, _ := parseYAML(f.Content) // it has been read once already
	found := make([]*policies.Location, len(wanted))
	for i, path := range wanted {
		if len(path) == 0 {
			found[i] = topOfFile("")
		} else if node := find(root, path); node != nil {
			found[i] = &policies.Location{Line: node.Line, Column: node.Column}
		}
	}
	return found
}

// findInYAML returns the key or the item at a path, or nil.
func findInYAML(node *yaml.Node, path []string) (found *yaml.Node) {
	for _, key := range path {
		if node == nil {
			return nil
		}
		found, node = childOf(resolved(node), func(written string) bool { return written == key })
	}
	return found
}

// childOf returns the first entry whose key or position is wanted. An item is its own key.
func childOf(node *yaml.Node, isWanted func(string) bool) (key, value *yaml.Node) {
	for i, child := range node.Content {
		if node.Kind == yaml.SequenceNode && isWanted(strconv.Itoa(i)) {
			return child, child
		}
		if node.Kind == yaml.MappingNode && i%2 == 0 && isWanted(resolved(child).Value) {
			return child, node.Content[i+1]
		}
	}
	for _, merged := range mergedInto(node) {
		if key, value := childOf(resolved(merged), isWanted); key != nil {
			return key, value
		}
	}
	return nil, nil
}

// mergedInto returns what a mapping takes in with <<.
func mergedInto(node *yaml.Node) (merged []*yaml.Node) {
	for i := 0; node.Kind == yaml.MappingNode && i < len(node.Content); i += 2 {
		value := resolved(node.Content[i+1])
		switch {
		case node.Content[i].ShortTag() != "!!merge":
		case value.Kind == yaml.SequenceNode:
			merged = append(merged, value.Content...)
		default:
			merged = append(merged, value)
		}
	}
	return merged
}

// findSetting returns the first mention of a word within a setting, or else the setting's key.
func findSetting(root *yaml.Node, path []string) *yaml.Node {
	if root == nil {
		return nil
	}
	key, value := childOf(root, func(written string) bool { return strings.EqualFold(foldKey(written), path[0]) })
	if key == nil || len(path) == 1 {
		return key
	}
	for pending := []*yaml.Node{value}; len(pending) > 0; pending = append(pending[1:], pending[0].Content...) {
		if pending[0].Kind == yaml.ScalarNode && pending[0].Value == path[1] {
			return pending[0]
		}
	}
	return key
}
