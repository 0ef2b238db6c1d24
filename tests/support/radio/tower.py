"""Two floors, bare and as a house with a stair."""

from edge.site import Floor, Router, Site, Stair, Wall
from trainer.twin import Twin

BOX = ((0, 0), (10, 0), (10, 8), (0, 8))
FLOORS = (Floor("ground", BOX, 0, 2.5, "brick"), Floor("upper", BOX, 2.8, 2.5, "brick"))
STAIR = Stair(("ground", "upper"), (5, 1.5), (5, 4.5))
ROUTERS = (Router("low", (1, 3, 1.8), 0, floor="ground"), Router("high", (9, 7, 1.8), 180, floor="upper"))
TOWER = Twin("tower", BOX, ROUTERS, 2.5, "brick", floors=FLOORS)
WALLS = tuple(Wall(*ends, floor=floor.name) for floor in FLOORS for ends in [((4, 0), (4, 5.5)), ((4, 6.4), (4, 8))])
HOUSE = Site("house", BOX, ROUTERS, 2.5, "brick", walls=WALLS, floors=FLOORS, stairs=(STAIR,))
