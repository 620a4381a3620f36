"""Ratings as the manual words them, in plain recursions that use only the case's keys."""

import numpy as np


class PlainRatings:
    """A year is a repair, then the deterioration, and then an inspection."""

    def __init__(self, case):
        keys = case.to_dict()
        table, self.case = keys["deterioration"], case
        table = table["groups"][table["group"]] if "group" in table else table
        self.year, self.quantity = np.array(table["matrix"], float), keys.get("quantity", 1)
        self.new, condition = np.eye(len(self.year))[0], keys["condition"]
        self.yearly = np.array(condition["yearly_cost"])
        self.final = np.array(condition.get("final_cost", 0 * self.new))
        self.late = case.discount if keys["cost_timing"] == "year-end" else 1
        self.failure, self.repairs = keys.get("failure"), keys["repairs"]
        (self.inspection,) = keys["inspections"].values()
        self.reports = np.array(self.inspection.get("matrix", np.eye(len(self.year))))

    def repaired(self, belief, repair):
        if repair is None:
            return belief
        matrix = self.repairs[repair].get("matrix")
        return self.new if matrix is None else belief @ np.array(matrix)

    def step(self, belief, repair, inspects):
        """Its cost, and each finding with its probability and the belief after it."""
        now = self.repaired(belief, repair)
        after, found = now @ self.year, []
        cost = now @ self.yearly + (self.repairs[repair]["cost"] if repair else 0)
        cost += inspects * self.late * self.inspection["cost"]
        if self.failure and self.failure["noticed"]:
            cost += after[-1] * (self.failure["cost"] + self.repairs["rebuild"]["cost"])
            found.append(("failure", after[-1] * self.new))
            after = np.append(after[:-1], 0)
        elif self.failure:
            cost += (after[-1] - now[-1]) * self.failure["cost"]
        found += [*enumerate(after * self.reports.T)] if inspects else [(None, after)]
        outcomes = [(name, mass.sum(), mass / mass.sum()) for name, mass in found if mass.any()]
        return self.late * self.quantity * cost, outcomes

    def at_the_end(self, belief):
        return self.late * self.quantity * (belief @ self.final)

    def optimum(self, belief, year=0, waited=0, has_finding=False):
        """Over the whole tree of beliefs."""
        if year == self.case.horizon:
            return self.at_the_end(belief)
        is_last, costs = year + 1 == self.case.horizon, []
        is_due = waited + 1 >= self.inspection.get("at_least_every", np.inf)
        allowed = [n for n, one in self.repairs.items() if has_finding or one.get("preventive", 1)]
        for repair in (None, *allowed):
            for inspects in [False] if is_last else [True] if is_due else [False, True]:
                cost, outcomes = self.step(belief, repair, inspects)
                for name, chance, after in outcomes:
                    is_new, is_found = name == "failure", bool(name) or (has_finding and not repair)
                    known = 0 if inspects else waited + 1, is_found and not is_new
                    cost += self.case.discount * chance * self.optimum(after, year + 1, *known)
                costs.append(cost)
        return min(costs)

    def cost_of(self, plan, state, belief):
        """That of following a plan of one component, which is asked only what it does."""
        if state.step == self.case.horizon:
            return self.at_the_end(belief)
        assert np.allclose(state.conditions(), belief, atol=1e-9)
        actions = plan.decide(state)
        _, inspection, repair = self.case.actions[actions.get("1", "do-nothing")]
        cost, outcomes = self.step(belief, repair, bool(inspection))
        for name, chance, after in outcomes:
            found = {} if name is None else {"1": name if name == "failure" else name + 1}
            later = self.cost_of(plan, plan.update(state, actions, found), after)
            cost += self.case.discount * chance * later
        return cost


def simulated_life(plan, rng):
    """A stock's discounted cost with drawn conditions, and what it spends in each year."""
    plain, state = [PlainRatings(case) for case in plan.model.members], plan.start()
    count, horizon, discount = len(plan.case.conditions), plan.case.horizon, plan.case.discount
    true = [rng.choice(count, p=case.first_conditions) for case in plan.model.members]
    total, spent, sure = 0.0, np.zeros(horizon + 1), np.eye(count)
    for year in range(horizon):
        actions, found = plan.decide(state), {}
        for place, (name, one) in enumerate(zip(plan.ids, plain, strict=True)):
            _, inspection, repair = plan.case.actions[actions.get(name, "do-nothing")]
            total += discount**year * one.step(sure[true[place]], repair, bool(inspection))[0]
            true[place] = rng.choice(count, p=one.repaired(sure[true[place]], repair) @ one.year)
            spent[year] += one.quantity * one.repairs[repair]["cost"] if repair else 0
            if inspection:
                spent[year + 1] += one.quantity * one.inspection["cost"]
                found[name] = 1 + int(rng.choice(count, p=one.reports[true[place]]))
        state = plan.update(state, actions, found)
    ends = (one.at_the_end(sure[last]) for one, last in zip(plain, true, strict=True))
    return total + discount**horizon * sum(ends), spent
