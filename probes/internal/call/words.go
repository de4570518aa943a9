package call

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/shape"
	"github.com/tcprobe/tcprobe/twin"
)

// Summary says in a sentence what a call does, such as "fused multiply-adds in chains of 448, 288 and 288, added from
// the left".
func Summary(m twin.Model, plan twin.Plan) string {
	return instructionWords(m, plan) + " in " + plan.Describe(plan.Shape[1])
}

func instructionWords(m twin.Model, plan twin.Plan) string {
	rules, format := m.Staged(), ""
	if plan.Cast != 0 || m.In != m.Out {
		format = m.Out.String() + " "
	}
	ieee := rules.Fused == twin.Stage{Result: rules.Fused.Result} && rules.Fused.Result.Rounding == mma.NearestEven && rules.Fused.Result.Bits == m.Out.Precision()
	switch {
	case ieee && m.Order.Equal(oneProduct) && rules.Product.Bits != 0:
		return fmt.Sprintf("products rounded to %v, and %sadditions,", rules.Product.Format, format)
	case ieee && m.Order.Equal(oneProduct):
		return format + "fused multiply-adds"
	case ieee && m.Order.Equal(oddFirst):
		return format + "fused multiply-adds that take the second of each pair first,"
	}
	words := fmt.Sprintf("blocks of %d products with %v sums", shape.Describe(shape.Rounded(m)).Size, m.Out)
	var cards []string
	for _, gpu := range twin.Catalogue() {
		if slices.ContainsFunc(gpu.All(), func(e twin.Entry) bool { return withoutNaN(e.Model).Equal(m) }) {
			cards = append(cards, gpu.Name)
		}
	}
	if cards != nil {
		words += ", as in tcprobe's model of the " + strings.Join(cards[:min(len(cards), 3)], " or ") + ","
	}
	return words
}

// withoutNaN leaves it open which NaN an instruction gives, since that cannot be seen behind the additions that follow.
func withoutNaN(m twin.Model) twin.Model {
	rules := m.Staged()
	rules.OperandNaN, rules.QuietC, m.NaN = 0, false, 0
	return m.WithRules(rules)
}
