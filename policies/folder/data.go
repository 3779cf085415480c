package folder

import (
	"errors"
	"path"
	"slices"
	"strings"
	"sync"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/plaintext"
)

// dataFile is a file, and where in its owner's data it lands.
type dataFile struct {
	File
	place []string
}

func isYAML(name string) bool { return extension(name) != ".json" }

func isBlank(file File) bool { return strings.TrimSpace(file.Content) == "" }

func warnOfEmpty(lacking string) []*policies.Problem {
	const message = "this file is empty, as a failed download leaves one, so it gives no %s: fill it, or remove it"
	return []*policies.Problem{policies.Problemf("EMPTY_FILE", topOfFile(""), message, lacking)}
}

// parsedData is what ParseFile returns.
type parsedData struct {
	value  ast.Value
	doubts []*policies.Problem
	err    *policies.Error
}

// parsingFile is a file that is parsed as data at most once.
type parsingFile struct {
	File
	asData func() parsedData
}

// parseAhead parses the files that look like data on all processors, since that is most of the work of reading a large folder.
func parseAhead(files []File, nesting int) []parsingFile {
	parsing := make([]parsingFile, len(files))
	policies.InParallel(len(files), func(i int) {
		file := files[i]
		parsing[i] = parsingFile{file, sync.OnceValue(func() (parsed parsedData) {
			parsed.value, parsed.doubts, parsed.err = ParseFile(file.Content, isYAML(file.Path), nesting)
			return parsed
		})}
		if isWanted(file.Path) && extension(file.Path) != ".rego" && !isSettingsName(path.Base(file.Path)) {
			parsing[i].asData()
		}
	})
	return parsing
}

func (o *ownerFiles) addData(stem string, file File, parsed parsedData) ([]*policies.Problem, *policies.Error) {
	value, doubts, err := parsed.value, parsed.doubts, parsed.err
	if err == nil && isBlank(file) {
		return warnOfEmpty("data"), nil
	}
	if err != nil || value == nil {
		return nil, err
	}
	place := strings.Split(stem, "/")
	if last := len(place) - 1; strings.EqualFold(place[last], "data") {
		place = place[:last]
	}
	if _, isObject := value.(ast.Object); len(place) == 0 && !isObject {
		return nil, invalid("the data at the top of %s %q must be an object", o.Kind, o.ID)
	}
	for i := range place {
		if above := o.data.At(place[:i]...); above != nil && !above.IsObject() {
			return nil, invalid("another file has already set the data at %q", policies.FormatDataPath(place[:i]))
		}
	}
	if looksLikeSettings(path.Base(stem), value) {
		doubts = append(doubts, policies.Problemf("UNREAD_SETTINGS", topOfFile(""),
			"this is read as data, so its settings have no effect: they belong in %s.yaml, at the top of the %[1]s's folder", o.Kind))
	}
	o.dataFiles = append(o.dataFiles, dataFile{file, place})
	return doubts, o.merge(place, value)
}

// looksLikeSettings recognises a settings file with the wrong name, or in the wrong folder.
func looksLikeSettings(stem string, value ast.Value) bool {
	names := []string{"system", "stack", "library", "settings"}
	isNamedSo := slices.Contains(names, stem) || policies.SlipOf(stem, slices.Values(names)) != ""
	hasKey := func(key string) bool { return policies.Field(value, key) != nil }
	return isNamedSo && slices.ContainsFunc([]string{"labels", "selectors", "enforcement"}, hasKey)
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

// ParseFile is ParseValue for a file that a person wrote. It also returns what is
// read, but probably not as they meant it. Those have no file in their location either.
func ParseFile(text string, isYAML bool, nesting int) (ast.Value, []*policies.Problem, *policies.Error) {
	if isYAML {
		value, r, err := parseYAMLValue(text, nesting)
		return value, r.doubts, err
	}
	value, err := ParseValue(text, false, nesting)
	if err != nil {
		return nil, nil, err
	}
	var doubts []*policies.Problem
	for _, repeated := range plaintext.RepeatedKeys(text, plaintext.JSON) {
		doubts = append(doubts, policies.Problemf(plaintext.RepeatedKeyCode, repeated.Location, "%s", repeated.Message))
	}
	return value, doubts, nil
}

// ParseValue reads JSON or YAML. An empty YAML file gives nil. The error's
// location has a line and a column, but no file.
func ParseValue(text string, isYAML bool, nesting int) (ast.Value, *policies.Error) {
	if isYAML {
		value, _, err := parseYAMLValue(text, nesting)
		return value, err
	}
	if policies.JSONDeeperThan([]byte(text), nesting) {
		return nil, policies.TooDeep("the JSON", nesting)
	}
	value, err := policies.ParseJSON([]byte(text))
	if err == nil {
		return value, nil
	}
	syntax, hasPlace := errors.AsType[*policies.SyntaxError](err)
	if !hasPlace {
		return nil, invalid("not valid JSON: %v", err)
	}
	stray := plaintext.Stray(strings.TrimPrefix(text, "\ufeff"), plaintext.JSON)
	if stray != nil && stray.Location.Line <= syntax.Line {
		return nil, invalid("not valid JSON: %s", stray.Message).At(stray.Location)
	}
	return nil, invalid("not valid JSON: %s", syntax.Cause).At(&policies.Location{Line: syntax.Line, Column: syntax.Column})
}

func parseYAMLValue(text string, nesting int) (ast.Value, *yamlReader, *policies.Error) {
	r := newYAMLReader(text, nesting)
	node, err := parseYAML(text)
	if node == nil {
		return nil, r, err
	}
	value, err := r.value(node, 0)
	return value, r, err
}
