package optimize_test

import (
	"strings"
	"testing"

	"overrule/policies"
	. "overrule/policies/engine/enginetest"
	"overrule/policies/engine/optimize"
)

// The claims are {"sub": "ana"} and {"sub": "bo"}.
const anasToken, bosToken = `"eyJhbGciOiJub25lIn0.eyJzdWIiOiJhbmEifQ."`, `"eyJhbGciOiJub25lIn0.eyJzdWIiOiJibyJ9."`

func decoding(with string) string {
	return `enforce contains {"entz": [claims]} if { claims := io.jwt.decode(input.jwt)[1] ` + with + ` }`
}

func TestATokenIsDecodedOnceForADecision(t *testing.T) {
	owners := []*policies.Owner{System(decoding(""))}
	for _, id := range []string{"a", "b", "c", "d"} {
		owners = append(owners, renamed(Stack(decoding("")), id))
	}
	checkSaves(t, optimize.CostlyCalls, 0.25, Value(`{"jwt": `+anasToken+`}`), owners...)
}

func TestNoOwnersCallChangesAnothers(t *testing.T) {
	for _, system := range []string{
		decoding("with input.jwt as " + bosToken),
		decoding(`with io.jwt.decode as [{}, {"sub": "bo"}, ""]`),
		`enforce contains {"entz": [seen]} if { claims := io.jwt.decode(input.jwt)[1]; seen := input with input as claims with input.sub as "bo" }`,
		`enforce contains {"entz": [seen]} if { claims := io.jwt.decode(input.jwt)[1]; seen := data.c with data.c as claims with data.c.sub as "bo" }`,
		`enforce contains {"entz": [object.union_n([{"a": io.jwt.decode(input.jwt)[1]}, {"a": {"sub": "bo"}}]).a]}`,
		`enforce contains {"entz": [json.patch(io.jwt.decode(input.jwt)[1], [{"op": "add", "path": "/sub", "value": "bo"}])]}`,
	} {
		quick := graphOf(t, optimize.All, System(system), Stack(decoding("")))
		plain := graphOf(t, optimize.None, System(system), Stack(decoding("")))
		outcome := checkAgreement(t, quick, plain, Value(`{"jwt": `+anasToken+`}`))
		if !strings.Contains(outcome, `"entz":[{"sub":"ana"},{"sub":"bo"}]`) {
			t.Errorf("beside %s: %s", system, outcome)
		}
		checkAgreement(t, quick, plain, Value(`{"jwt": `+bosToken+`}`))
		checkAgreement(t, quick, plain, Value(`{"jwt": "no token"}`))
	}
}
