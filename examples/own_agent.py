"""Your own agent. From this folder, also: `ol2r compare --agents own_agent:Perceptron,nsgd`."""

from ol2r_agents import LinearAgent, check_agent
from ol2r_env.experiments import compare


class Perceptron(LinearAgent):
    """Ranks by its weights, and moves them from skipped documents toward clicked ones."""

    def __init__(self, observation_space, action_space, *, seed=None, rate=0.1):
        super().__init__(observation_space, action_space, seed=seed)
        self.rate = rate

    def _learn(self, documents, shown, clicks, memo):
        for place in clicks.nonzero()[0]:
            for skipped in shown[:place][clicks[:place] == 0]:
                self.weights += self.rate * (documents[shown[place]] - documents[skipped])


if __name__ == "__main__":
    check_agent(Perceptron)
    print(compare(agents=[Perceptron, "nsgd", "random"], users="perfect,navigational", runs=2))
