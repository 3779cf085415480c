package steps

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/phrase"
)

// whyTokenIsRefused is for a call of io.jwt.decode_verify, which says only yes or no. It returns "" for any other spot, and for a token that passed.
func (t *teller) whyTokenIsRefused(at compiledExpr) string {
	if builtinOf(at.visit.Expr) != ast.JWTDecodeVerify {
		return ""
	}
	operands := t.operandsOf(at, at.visit.Expr.Operands()[:2])
	if len(operands[0].values) != 1 || len(operands[1].values) != 1 {
		return ""
	}
	token := ast.NewTerm(operands[0].values[0])
	asked := operands[1].values[0]
	verdict, _ := t.call(at, ast.JWTDecodeVerify.Ref(), token, ast.NewTerm(asked)).(*ast.Array)
	parts, _ := t.call(at, ast.JWTDecode.Ref(), token).(*ast.Array)
	if verdict == nil || parts == nil || verdict.Elem(0).Value != ast.Boolean(false) {
		return ""
	}
	now := t.Evaluator.Settings.Now // the check does not ask time.now_ns, which a `with` may have replaced
	if nanoseconds, isGiven := numberIn(asked, "time"); isGiven {
		now = time.Unix(0, int64(nanoseconds))
	}
	header, claims := parts.Elem(0).Value, parts.Elem(1).Value
	fault := cmp.Or(mismatchOfAny(header, asked, "alg"), t.faultOfSignature(at, token, header, asked), faultOfClaims(claims, asked, now))
	return "the token is refused" + prefixed(", because ", fault)
}

// whySignatureFailed is for a failed line such as io.jwt.verify_hs256(token, key), and returns "" for any other.
func whySignatureFailed(expr *ast.Expr) string {
	builtin := builtinOf(expr)
	if builtin == nil || len(expr.Operands()) != 2 {
		return ""
	}
	if algorithm, verifies := strings.CutPrefix(builtin.Name, "io.jwt.verify_"); verifies {
		return "the token was not signed with that key by " + strings.ToUpper(algorithm)
	}
	return ""
}

// faultOfSignature has OPA check the signature alone.
func (t *teller) faultOfSignature(at compiledExpr, token *ast.Term, header, asked ast.Value) string {
	algorithm, _ := policies.Field(header, "alg").(ast.String)
	verify := ast.BuiltinMap["io.jwt.verify_"+strings.ToLower(string(algorithm))]
	if verify == nil {
		return `its "alg" is ` + phrase.Text(string(algorithm)) + ", which no key can verify"
	}
	key := cmp.Or(policies.Field(asked, "secret"), policies.Field(asked, "cert"))
	if key != nil && t.call(at, verify.Ref(), token, ast.NewTerm(key)) != ast.Boolean(true) {
		return "its signature does not match the key"
	}
	return ""
}

func faultOfClaims(claims, asked ast.Value, now time.Time) string {
	seconds := float64(now.UnixNano()) / 1e9
	if expires, isSet := numberIn(claims, "exp"); isSet && expires <= seconds {
		return "it expired on " + phrase.Time(time.Unix(int64(expires), 0))
	}
	if starts, isSet := numberIn(claims, "nbf"); isSet && starts > seconds {
		return `its "nbf" puts its start in the future`
	}
	if policies.Field(claims, "aud") != nil && policies.Field(asked, "aud") == nil && mismatch(claims, "aud", ast.String("")) != "" {
		return "it is for the audience " + phrase.Value(policies.Field(claims, "aud")) + `, and the check names no "aud"`
	}
	return mismatchOfAny(claims, asked, "iss", "aud")
}

// mismatchOfAny goes through those of some fields that the check asks for.
func mismatchOfAny(part, asked ast.Value, names ...string) string {
	for _, name := range names {
		if wanted := policies.Field(asked, name); wanted != nil && wanted != ast.String("") {
			if fault := mismatch(part, name, wanted); fault != "" {
				return fault
			}
		}
	}
	return ""
}

// mismatch returns "" if a token's field is what is wanted, or is a list that has that.
func mismatch(part ast.Value, name string, wanted ast.Value) string {
	found := policies.Field(part, name)
	switch {
	case found == nil:
		return "it has no " + phrase.Text(name) + ", and the check asks for " + phrase.Value(wanted)
	case found.Compare(wanted) == 0 || policies.HasItem(found, wanted):
		return ""
	}
	clause := "its " + phrase.Text(name) + " is " + phrase.Value(found) + ", and the check asks for " + phrase.Value(wanted)
	if items, isList := policies.Items(found); isList {
		return phrase.Join("; ", clause, phrase.NearAny(wanted, items))
	}
	return phrase.Join("; ", clause, phrase.Near(found, wanted))
}

func numberIn(object ast.Value, name string) (_ float64, isNumber bool) {
	number, _ := policies.Field(object, name).(ast.Number)
	return number.Float64()
}

// isBearerHeader is true of a token that still has the word before it.
func isBearerHeader(builtin *ast.Builtin, text string) bool {
	return slices.Contains(strings.Split(builtin.Name, "."), "jwt") && strings.HasPrefix(strings.ToLower(text), "bearer ")
}
