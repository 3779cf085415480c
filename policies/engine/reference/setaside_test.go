package reference_test

import (
	"regexp"
	"slices"
	"strings"
)

// reachesOut matches the cases that would use the network or the host. They are never run.
var reachesOut = regexp.MustCompile(`http\.send|net\.lookup_ip_addr|opa\.runtime|\$ref\\?"\s*:\s*\\?"[^#]`)

// setAside lists, by their reasons, the other cases of OPA's that are not run.
var setAside = map[string][]string{
	"its package is main, which is reserved": {
		"jsonpatch/json_patch_tests",
		"jsonpatch/set-failure add-to-bad-path",
		"jsonpatch/set-failure add-with-mismatched-key-value",
		"jsonpatch/set-success add-to-nested-array",
		"jsonpatch/set-success basic-add",
		"jsonpatch/set-success basic-move",
		"jsonpatch/set-success basic-remove",
	},
	"its query reads all of data, which within a rule is recursion": {
		"fix1863/is defined",
		"topdowndynamicdispatch/dynamic dispatch",
	},
	"it has data where a rule is, which is refused when it is saved": {"baseandvirtualdocs/base/virtual: conflicts"},
	"it calls test.sleep, which only OPA's own tests have":           {"time/time caching"},
}

// wantNoInput are cases whose answer rests on input being undefined. Here a request
// with none has {}, so they are held to the reference but not to OPA's answer.
var wantNoInput = []string{
	"every/domain undefined (input)",
	"inputvalues/loopback undefined",
	"virtualdocs/undefined: in array coprehension body",
	"virtualdocs/undefined: in array literal",
	"virtualdocs/undefined: in set coprehension body",
	"virtualdocs/undefined: in set literal",
	"withkeyword/builtin-value: arity-1, input must still be defined",
}

func (c opaCase) whySetAside() string {
	if reachesOut.MatchString(strings.Join(c.Modules, "\n") + c.Query) {
		return "it reaches the network or the host"
	}
	for reason, notes := range setAside {
		if slices.Contains(notes, c.Note) {
			return reason
		}
	}
	return ""
}
