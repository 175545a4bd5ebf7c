package interop;

import java.sql.Connection;
import java.sql.SQLException;
import java.util.concurrent.Semaphore;
import javax.sql.DataSource;
import org.apache.seata.core.context.RootContext;
import org.apache.seata.rm.fence.SpringFenceConfig;
import org.apache.seata.rm.tcc.api.BusinessActionContext;
import org.apache.seata.rm.tcc.api.LocalTCC;
import org.apache.seata.rm.tcc.api.TwoPhaseBusinessAction;
import org.apache.seata.spring.annotation.GlobalTransactionScanner;
import org.springframework.context.annotation.AnnotationConfigApplicationContext;
import org.springframework.context.annotation.Bean;
import org.springframework.jdbc.datasource.DataSourceTransactionManager;
import org.springframework.jdbc.datasource.DriverManagerDataSource;

/** A TCC action behind Seata's fence, whose log is at -Durl. The test can hold up its try and its confirm. */
public class Fence {
  static final Semaphore GATE = new Semaphore(0);
  static final ThreadLocal<Boolean> IS_TRY_HELD = ThreadLocal.withInitial(() -> false);
  static volatile boolean isConfirmHeld;

  @LocalTCC
  public interface Stock {
    @TwoPhaseBusinessAction(name = "reserve", commitMethod = "confirm", rollbackMethod = "cancel", useTCCFence = true)
    boolean reserve(BusinessActionContext context);

    boolean confirm(BusinessActionContext context);

    boolean cancel(BusinessActionContext context);
  }

  public static class Warehouse implements Stock {
    public boolean reserve(BusinessActionContext context) {
      Shell.announce(context.getXid(), "try");
      return true;
    }

    public boolean confirm(BusinessActionContext context) {
      Shell.announce(context.getXid(), "confirm");
      if (isConfirmHeld) GATE.acquireUninterruptibly();
      return true;
    }

    public boolean cancel(BusinessActionContext context) {
      Shell.announce(context.getXid(), "cancel");
      return true;
    }
  }

  @Bean
  public static GlobalTransactionScanner scanner() {
    return new GlobalTransactionScanner("fence", "test_group");
  }

  @Bean
  public SpringFenceConfig fenceConfig() {
    // A try asks for its connection after it has registered its branch, and before the fence has seen it.
    DataSource database = new DriverManagerDataSource(
        System.getProperty("url"), System.getProperty("db.user"), System.getProperty("db.password")) {
      public Connection getConnection() throws SQLException {
        if (IS_TRY_HELD.get()) {
          Shell.announce(RootContext.getXID(), "held");
          GATE.acquireUninterruptibly();
        }
        return super.getConnection();
      }
    };
    return new SpringFenceConfig(database, new DataSourceTransactionManager(database));
  }

  public static void main(String[] args) throws Exception {
    Stock stock = new AnnotationConfigApplicationContext(Fence.class, Warehouse.class).getBean(Stock.class);
    Shell.serve((command, words) -> {
      if (command.equals("release")) {
        GATE.release();
        return "released";
      }
      IS_TRY_HELD.set(words[1].equals("try"));
      isConfirmHeld = words[1].equals("confirm");
      RootContext.bind(words[0]);
      return stock.reserve(null);
    });
  }
}
