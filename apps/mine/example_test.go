package mine_test

import (
	"context"
	"fmt"
	"log"
	"math/big"
	"os"

	"github.com/nasd/nasd/apps/mine"
)

func ExampleRun() {
	in := mine.Input{Path: "testdata/shop.csv"}
	options := mine.Options{MinSupport: big.NewRat(1, 2)}
	if _, err := mine.Run(context.Background(), nil, in, options, mine.Output{Writer: os.Stdout, Sort: true}); err != nil {
		log.Fatal(err)
	}
	// Output:
	// bread (4)
	// butter (3)
	// tea (3)
	// bread butter (3)
}

func ExampleRun_rules() {
	in := mine.Input{Path: "testdata/shop.csv"}
	options := mine.Options{MinCount: 3, Target: mine.Rules, MinConfidence: big.NewRat(9, 10)}
	show := func(r mine.Rule) error {
		_, err := fmt.Println(r.Antecedent, "=>", r.Consequent, "lift", r.Lift)
		return err
	}
	if _, err := mine.Run(context.Background(), nil, in, options, mine.Output{Rule: show}); err != nil {
		log.Fatal(err)
	}
	// Output: [butter] => [bread] lift 1.25
}
