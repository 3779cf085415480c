package sources

import (
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"overrule/policies"
	"overrule/policies/folder"
)

// These read single settings of the sources file.

type setting = folder.Setting

// keys are those that a mapping may have, and how to read each.
type keys map[string]func(setting) *policies.Error

// given has the values of the keys that a mapping had.
type given map[string]setting

func (g given) has(name string) bool {
	_, isGiven := g[name]
	return isGiven
}

// firstWord is all of a key that is safe to show, since token:abc, with no space, is one key.
var firstWord = regexp.MustCompile(`^[A-Za-z_-]{0,24}`)

func readKeys(mapping setting, known keys) (given, *policies.Error) {
	found := given{}
	return found, mapping.Pairs(func(key, value setting) *policies.Error {
		written, err := key.Text()
		if err != nil {
			return err
		}
		for name, read := range known {
			switch {
			case !folder.IsKey(written, name):
			case found.has(name):
				return key.Errorf("the key %q is given twice", name)
			default:
				found[name] = value
				return read(value)
			}
		}
		if hint := policies.DidYouMean(written, maps.Keys(known)); hint != "" {
			return key.Errorf("unknown key %q%s", firstWord.FindString(written), hint)
		}
		expected := strings.Join(slices.Sorted(maps.Keys(known)), ", ")
		// In braces, the rest of a password with a comma in it is a key with no value.
		if text, _ := value.Text(); text == "" && !value.IsCollection() {
			return key.Errorf("this is read as a key with no value: put a space after a colon, and quotes around a value with a comma; the keys here are %s", expected)
		}
		return key.Errorf("unknown key %q: expected %s", firstWord.FindString(written), expected)
	})
}

// reader reads the settings of one source.
type reader struct {
	*Definition
	folder string // of the sources file
}

var variable = regexp.MustCompile(`\$?\$\{[^}]*\}?`)

var variableName = regexp.MustCompile(`^\$\{([A-Za-z_]\w*)\}$`)

// expand returns a setting's text, and the values of the variables that have been put into it. Since that
// is done after the file is parsed, a value stays text whatever it holds.
func expand(value setting) (text string, values []string, err *policies.Error) {
	text, err = value.Text()
	text = variable.ReplaceAllStringFunc(text, func(written string) string {
		if strings.HasPrefix(written, "$$") {
			return written[1:]
		}
		name := variableName.FindStringSubmatch(written)
		if name == nil {
			err = value.Errorf("a variable is written as ${NAME}; for the two characters themselves, write $${")
			return ""
		}
		// A secret that was read from a file often ends with its line.
		found := strings.TrimRight(os.Getenv(name[1]), "\r\n")
		if found == "" {
			err = value.Errorf("the environment variable %s is not set, or is empty", name[1])
		}
		values = append(values, found)
		return found
	})
	if err == nil && text == "" {
		err = value.Errorf("this has no value: give it one, or leave the key out")
	}
	return text, values, err
}

// parsed reads a setting that is no secret.
func (r *reader) parsed(parse func(text string) error) func(setting) *policies.Error {
	return func(value setting) *policies.Error {
		text, _, err := expand(value)
		if err != nil {
			return err
		}
		r.identity += strconv.Quote(text)
		if err := parse(text); err != nil {
			return value.Errorf("%v", err)
		}
		return nil
	}
}

func (r *reader) text(into *string, checks ...func(string) error) func(setting) *policies.Error {
	return r.parsed(func(text string) error {
		*into = text
		for _, check := range checks {
			if err := check(text); err != nil {
				return err
			}
		}
		return nil
	})
}

func (r *reader) secret(into *string) func(setting) *policies.Error {
	return func(value setting) *policies.Error {
		text, values, err := expand(value)
		for _, secret := range append(values, text) {
			r.secrets.Add(secret)
		}
		*into = text
		return err
	}
}

// file reads a path, which starts at the sources file's folder unless it is absolute.
func (r *reader) file(into *string) func(setting) *policies.Error {
	return r.parsed(func(text string) error {
		// Someone may paste a key where its file's name belongs, and an error would show that name.
		if strings.Contains(text, "-----") || strings.ContainsAny(text, "\r\n") {
			return policies.Errorf(policies.Invalid, "this must be the name of a file, and not what is in it")
		}
		*into = text
		if !filepath.IsAbs(text) {
			*into = filepath.Join(r.folder, text)
		}
		return nil
	})
}

func (r *reader) boolean(set func(bool)) func(setting) *policies.Error {
	return r.parsed(func(text string) error {
		truth, isTruth := policies.BooleanIn(text)
		if !isTruth {
			return policies.Errorf(policies.Invalid, "expected true or false")
		}
		set(truth)
		return nil
	})
}

func checkID(text string) error {
	if err := policies.CheckID(text); err != nil {
		return err
	}
	return nil
}
